"""The generated pages are fresh, and the reference and the gallery leave nothing out."""

import pytest

import spatial_epi
from manual import DOCS, pictures
from manual.generated import GENERATED
from manual.subjects import SUBJECTS
from spatial_epi.study.loading import example_paths


@pytest.mark.parametrize("name", GENERATED)
def test_a_generated_page_is_fresh(name):
    is_fresh = (DOCS / name).read_text() == GENERATED[name]()
    assert is_fresh, "run scripts/docs"


def test_every_public_name_has_one_subject_and_a_docstring():
    assert sorted(name for names in SUBJECTS.values() for name in names) == spatial_epi.__all__
    for name in spatial_epi.__all__:
        assert getattr(spatial_epi, name).__doc__, name


@pytest.mark.parametrize("study", example_paths())
def test_the_gallery_has_a_built_in_study_with_its_command_and_a_small_picture(study):
    entry = (DOCS / "gallery.md").read_text().partition(f"### `{study}`\n")[2].partition("\n#")[0]
    picture = pictures.picture_of(study)
    assert f"spatial-epi run {study}" in entry
    assert f"]({picture.name})" in entry
    assert study in pictures.FIGURES
    assert picture.stat().st_size < pictures.LARGEST_BYTES
