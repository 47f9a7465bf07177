import pytest

from spatial_epi.errors import InputError
from spatial_epi.study.loading import example_paths, find_study, load_study, parse_setting

STUDY = """title = "Åre"
start = 2020-03-01

[model]
name = "sir"

[parameters]
beta = { prior = "lognormal", median = 0.3, sd = 0.5 }

[likelihood.cases]
noise = "poisson"

[calibration]
until = 2020-04-01
chains = 8
"""


@pytest.fixture
def load(tmp_path):
    def load(text=STUDY, overrides=None, encoding="utf-8"):
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        return load_study(tmp_path / "study.toml", overrides)

    return load


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("title", "titel", r"line 1: titel is no key\. Did you mean 'title'"),
        ("[calibration]", "[calibraton]", r"line 13: calibraton is no key\. Did you mean 'calibration'"),
        ("median", "medain", r"line 8: parameters\.beta\.medain is no key\. Did you mean 'median'"),
        ('"poisson"', '"poison"', r"line 11: likelihood\.cases\.noise cannot be 'poison'\. Did you mean 'poisson'"),
        ("chains = 8", "chain = 8", r"line 13: calibration: 'chain' is no key.*Did you mean 'chains'"),
        ("chains = 8", 'chains = "many"', r"line 15: calibration\.chains cannot be 'many'"),
        ("chains = 8", "chains = 1", "at least 2 chains"),
        (", sd = 0.5", "", "line 8: parameters.beta: a lognormal prior takes median and sd, or mode and sd"),
        ("sd = 0.5", "sd = nan", "parameters.beta.sd cannot be 'nan'"),
        ('name = "sir"', "", r"line 4: model\.name is needed"),
        ("2020-04-01", "2020-02-01", r"calibration\.until \(2020-02-01\) must come after start"),
        ('"poisson"', '"poisson"\nrelative = 0.1', "poisson noise takes no `relative`"),
        ('"sir"', "“sir”", "not valid TOML.*line 5.*straight quotes"),
        ("title", "format_version = 2\ntitle", "later release"),
    ],
)
def test_a_fault_gets_its_place_and_a_remedy(load, right, wrong, message):
    with pytest.raises(InputError, match=message):
        load(STUDY.replace(right, wrong))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows_is_the_same_study(load, encoding):
    assert load(STUDY.replace("\n", "\r\n"), encoding=encoding) == load()


def test_settings_change_add_and_remove_keys(load):
    settings = ["calibration.until=2020-05-01", "model.name=seir", "parameters.sigma=0.2", "likelihood="]
    study = load(overrides=dict(map(parse_setting, settings)))
    assert (str(study.calibration.until), study.model.name, study.likelihood) == ("2020-05-01", "seir", {})
    assert study.parameters["sigma"].value == 0.2
    with pytest.raises(InputError, match="as set on the command line: sede is no key"):
        load(overrides={"sede": 1})


@pytest.mark.parametrize("name", example_paths())
def test_every_built_in_study_loads(name):
    assert load_study(find_study(name)).title


def test_a_study_named_without_its_ending_is_offered(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ohio.toml").write_text(STUDY, encoding="utf-8")
    with pytest.raises(InputError, match=r"Did you mean 'ohio\.toml'"):
        find_study("ohio")


@pytest.mark.parametrize(("name", "content"), [("cases.csv", b"date,cases\n"), ("map.shp", b"\0\0'\n\xe8\x03")])
def test_data_in_place_of_a_study_lead_to_init(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match="spatial-epi init"):
        load_study(tmp_path / name)
