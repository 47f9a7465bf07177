"""Every block of TOML in the manual is a study, or part of one, with keys and values that the schema accepts."""

import tomllib

import pytest

from spatial_epi.errors import InputError
from spatial_epi.study.loading import check_study
from tests.docs.pages import blocks, each_page

# What a fragment may take for granted.
REST_OF_A_STUDY = tomllib.loads("""
start = 2020-01-01
boundaries.file = "map.geojson"
""")


def check(fragment: str, source: str) -> None:
    check_study(REST_OF_A_STUDY | tomllib.loads(fragment), source, fragment)


@each_page("toml")
def test_a_fragment_fits_the_schema(page):
    for block in blocks(page, "toml"):
        check(block.text, page.name)


@pytest.mark.parametrize("fragment", ["forecast.week = 4", "forecast.method = 'best'", "mesh.vertices = -1"])
def test_a_wrong_key_or_value_is_found(fragment):
    with pytest.raises(InputError):
        check(fragment, "page.md")
