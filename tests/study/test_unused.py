"""A section or key that has no effect is named, and one that has is not."""

import pytest

import spatial_epi as se
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study
from spatial_epi.study.loading import example_paths, parse_setting
from spatial_epi.study.stages import sections_read, stages_of
from spatial_epi.study.unused import idle_keys, idle_sections

ONE_PLACE = "boundaries= mesh= likelihood="


def named(study, settings=""):
    found = open_study(study, overrides=dict(map(parse_setting, settings.split()))).study
    read = sections_read(found, stages_of(found))
    return [*idle_sections(found, read), *idle_keys(found, read)]


@pytest.mark.parametrize("name", example_paths())
def test_the_built_in_studies_have_nothing_idle(name):
    assert named(name) == []


@pytest.mark.parametrize(
    ("study", "settings", "name"),
    [
        ("forecast.toml", "", "`start`"),
        ("forecast.toml", "start= forecast.coupled=false", "[mesh]"),
        ("forecast.toml", "start= engine.name=fem", "[engine]"),
        ("forecast.toml", "start= forecast.death_delay_days=9", "forecast.death_delay_days"),
        ("forecast.toml", "start= forecast= mesh= incubation.waves=1", "[population]"),
        ("own-model.toml", "forecast.method=model forecast.latent_days=9", "forecast.latent_days"),
        ("own-model.toml", "engine.lumped=true", "engine.lumped"),
        ("own-model.toml", "mesh.file=other.vtu", "mesh.vertices"),
        ("own-model.toml", "boundaries= likelihood=", "mesh.vertices"),
        ("own-model.toml", "population.area_km2=5", "population.area_km2"),
        ("own-model.toml", "population.file= population.total=9 population.value=x", "population.value"),
        ("own-model.toml", "data.cases.average_repeats=2", "data.cases.average_repeats"),
        ("own-model.toml", f"{ONE_PLACE} data.cases.unmatched=spread", "data.cases.unmatched"),
        ("own-model.toml", f"{ONE_PLACE} model.diffusivities.i=3", "model.diffusivities"),
        ("own-model.toml", "initial.recent_days=3", "initial.recent_days"),
        ("own-model.toml", "parameters.beta.range=[0.1,0.2]", "parameters.beta.range"),
        ("own-model.toml", 'parameters.beta.time={form="steps",breaks=[9],degree=2}', "parameters.beta.time.degree"),
        ("own-model.toml", 'parameters.beta.space={form="region",range_km=9}', "parameters.beta.space.range_km"),
        ("own-model.toml", "identification.pde=false identification.field_sd=1", "identification.field_sd"),
        ("own-model.toml", "incubation.period.sample_size=50", "incubation.period.sample_size"),
    ],
)
def test_what_has_no_effect_is_named(towns, study, settings, name):
    [warning] = named(study, settings)
    assert name in warning


def test_a_run_names_idle_tables_parameters_and_downloads(towns):
    overrides = dict(map(parse_setting, f"{ONE_PLACE} calibration.sampler=laplace parameters.nu_i=2".split()))
    overrides |= {"data.cazes.file": "cases.csv", "downloads.spare": {"url": "https://x.example/", "sha256": "0" * 64}}
    idle = [
        text.partition(" has no effect")[0] for text in se.run("own-model.toml", "run", overrides=overrides)["warnings"]
    ]
    assert idle == ["[data.cazes]", "parameters.nu_i", 'downloads."spare"']


def test_a_parameter_that_is_only_part_of_a_name_in_a_formula_is_refused(towns):
    overrides = {"parameters.beta": "R0 * gamma_r", "parameters.R0": 2, "parameters.gamma": 0.5}
    with pytest.raises(se.InputError, match=r"parameters\.gamma: the model has no such parameter"):
        Context(open_study("own-model.toml", overrides=overrides)).experiment  # noqa: B018
