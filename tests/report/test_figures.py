import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely

from spatial_epi.errors import Note
from spatial_epi.progress import say_notes
from spatial_epi.report import figures
from spatial_epi.report.blocks import Picture, Section
from spatial_epi.report.brief import Brief
from spatial_epi.report.maps import region_map
from spatial_epi.report.page import Page, write_page
from spatial_epi.report.style import date_axis, house_style, panel


def write_section(folder, *blocks):
    write_page(folder, Page("Title", "", Brief.of([], []), lambda: [Section("One", blocks)]))


def test_a_name_in_another_script_is_drawn_in_a_font_that_has_it(tmp_path, capsys):
    with house_style():
        figure, _ = panel("東京")
    write_section(tmp_path, Picture("name", figure, ""))
    assert capsys.readouterr().err == ""
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of each box that it draws
        figure.savefig(tmp_path / "again.png")


def test_a_character_that_no_font_has_is_warned_of(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(figures, "_system_fonts", dict)
    write_section(tmp_path, Picture("name", panel("𓀀\x01")[0], ""))
    assert "no font here has '𓀀'" in capsys.readouterr().err
    assert "𓀀\ufffd" in "".join(ElementTree.parse(tmp_path / "figures/name.svg").getroot().itertext())


@pytest.mark.parametrize("height", [100, 450, 600, 1500])
def test_a_maps_legend_is_inside_its_picture(height, tmp_path):
    shapes = shapely.box([0, 305], 0, [305, 610], height)
    with house_style():
        figure = region_map(shapes, np.array([0, 16.4]), "New deaths, week to 2020-11-28", "per 100,000 people")
        figure.savefig(tmp_path / "map.png")
        figure.set_layout_engine("none")
        drawn = figure.get_tightbbox()
    assert np.all(drawn.min >= 0)
    assert np.all(drawn.max <= figure.get_size_inches())


def test_dates_are_kept_whole_and_text_stays_text(tmp_path):
    write_section(tmp_path, "<b>Up to</b> 2020-11-04.")
    assert "&lt;b&gt;Up to&lt;/b&gt; <time>2020-11-04</time>." in (tmp_path / "report.html").read_text()


def test_a_note_gives_its_people_once(capsys):
    say_notes([Note("Left out 1,200 people.", 1200), Note("Left out a row.", 1200)])
    assert [line.count("1,200 people") for line in capsys.readouterr().err.splitlines()] == [1, 1]


def test_a_lone_tick_is_labelled_with_its_date():
    figure, axes = panel()
    axes.plot(np.array(["2020-12-09", "2021-01-27"], "datetime64[D]"), [1, 2])
    date_axis(axes, ticks=4)
    figure.draw_without_rendering()
    assert [label.get_text() for label in axes.get_xticklabels()] == ["01 Jan"]
