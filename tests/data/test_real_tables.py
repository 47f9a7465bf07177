"""Published tables, untouched, against their publishers' totals and sums taken with the standard library."""

import csv
import gzip
import json

import numpy as np
import pytest

from spatial_epi.data import align, read_counts, read_labels, read_table, read_values, repair


def rows(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def total(cells):
    return sum(float(cell) for cell in cells if cell)


def on(counts, date):
    return counts.values[:, counts.dates == np.datetime64(date)][:, 0]


@pytest.mark.parametrize(
    ("name", "kind", "sums"),
    [
        ("infected_total_raw", "cumulative", [64_880, 111_601, 168_062]),
        ("deceased_raw", "cumulative", [1_678, 2_182, 2_481]),
        ("infected_active_raw", "level", [29_742, 49_601, 82_171]),
    ],
)
def test_texas(data_dir, name, kind, sums):
    people = read_values(data_dir / "texas/deceased_raw.xlsx")
    counts = align(read_counts(data_dir / f"texas/{name}.xlsx"), people.regions, unmatched="error", absent="error")
    assert (len(counts.regions), counts.kind, people.values.sum()) == (254, kind, 29_677_668)
    assert [on(counts, date).sum() for date in ("2020-06-01", "2020-06-21", "2020-07-01")] == sums


def test_italy(data_dir):
    features = json.loads((data_dir / "italy/limits_IT_provinces.from_topo.geojson").read_bytes())["features"]
    ids = [feature["properties"]["prov_istat_code"] for feature in features]
    path = data_dir / "italy/dpc-covid19-ita-province.csv.gz"
    counts = read_counts(path, value="totale_casi")
    provinces = align(counts, ids, absent="error")
    assert (on(counts, "2020-12-31").sum(), on(provinces, "2020-12-31").sum()) == (2_107_166, 2_071_744)
    assert provinces.notes[-1].people == 2_107_166 - 2_071_744
    assert align(read_counts(path, region="sigla_provincia"), ["NA"]).values[0, -1] == 115_468
    assert read_counts(path, region="denominazione_regione").values[:, -1].sum() == 2_107_166
    assert np.nan_to_num(on(repair(provinces), "2020-10-06"))[ids.index("021")] == 3_679
    people = read_values(data_dir / "italy/popres_prov_01-01-20.csv", ids, value=["Totale Maschi", "Totale Femmine"])
    assert people.values.sum() == 59_641_488


def test_every_table_with_dates_across(data_dir):
    patterns = ("*/time_series_*.csv", "*/daily_reports_*.csv", "hub/county_case_truth.csv", "hub/*_as_of.csv")
    paths = [path for pattern in patterns for path in data_dir.glob(pattern)]
    assert len(paths) >= 12
    for path in paths:
        table = rows(path)
        counts = read_counts(path, duplicates="sum" if "as_of" in path.name else "error")
        expected = [total(row[heading] for row in table) for heading in table[0] if heading[0].isdigit()]
        assert np.nansum(counts.values, axis=0).tolist() == expected, path
        assert counts.kind == "cumulative" or "hub" in path.parts


@pytest.mark.parametrize(
    ("name", "value", "where", "kind"),
    [
        ("us_states/us-states.csv", "deaths", {}, "cumulative"),
        ("michigan/us-counties.csv", "cases", {}, "cumulative"),
        ("us_states/all-states-history.csv.gz", "positive", {}, "cumulative"),
        ("michigan/all-states-history.csv", "deathIncrease", {}, "new"),
        ("ltc/all-states-history.csv", "hospitalizedCurrently", {}, "level"),
        ("ltc/state_overview.csv", "deathres_nh", {"data_type": "Aggregate"}, "cumulative"),
        ("italy/dpc-covid19-ita-regioni.csv", "deceduti", {}, "cumulative"),
        ("italy/dpc-covid19-ita-regioni.csv", "totale_positivi", {}, "level"),
        ("hub/state_case_truth.csv", "value", {}, "new"),
        ("hub/state_death_truth.csv", "value", {}, "new"),
    ],
)
def test_long_tables(data_dir, name, value, where, kind):
    counts = read_counts(data_dir / name, value=value, where=where)
    expected = total(row[value] for row in rows(data_dir / name) if where.items() <= row.items())
    assert (np.nansum(counts.values), counts.kind) == (expected, kind)


def test_headerless_series(data_dir):
    paths = list(data_dir.glob("prime/*/*.dat"))
    assert paths
    for path in paths:
        counts = read_counts(path)
        assert counts.values[0].tolist() == np.loadtxt(path, delimiter=",", usecols=1).tolist()
        assert counts.kind == "new"


def test_forecasts_and_references_as_text(data_dir):
    paths = [*data_dir.glob("hub/*_q5*.csv"), data_dir / "hub/county_case_point.csv", *data_dir.glob("texas/*/*.csv")]
    for path in paths:
        assert read_table(path).to_dict("records") == rows(path), path


def test_michigan(data_dir):
    people = read_values(data_dir / "michigan/county_census.csv", value="POPESTIMATE2019")
    assert (len(people.regions), people.values.sum()) == (83, 9_986_857)
    counts = read_counts(data_dir / "michigan/time_series_covid19_confirmed_US.csv")
    assert on(counts, "2020-06-28").sum() == 69_946
    assert "MDOC" in align(counts, people.regions, absent="error").notes[-1].text
    districts = read_labels(data_dir / "michigan/mi_safe_start_regions.csv", people.regions, value="region_name")
    assert (len(set(districts.values)), districts.values[people.regions.index("26049")]) == (8, "Detroit")


@pytest.mark.parametrize("name", ["counties/county_census.csv", "us_states/state_census.csv"])
def test_census_totals_are_left_out(data_dir, name):
    table = rows(data_dir / name)
    expected = total(row["POPESTIMATE2019"] for row in table if row["SUMLEV"] != table[0]["SUMLEV"])
    assert read_values(data_dir / name, value="POPESTIMATE2019").values.sum() == expected


def test_populations_by_age_and_of_countries(data_dir):
    path = data_dir / "italy/popolazione-istat-regione-range.csv"
    people = read_values(path, region="denominazione_regione", value="totale_generale", duplicates="sum")
    assert people.values.sum() == total(row["totale_generale"] for row in rows(path))
    path = data_dir / "us_states/UID_ISO_FIPS_LookUp_Table.csv"
    expected = {row["Combined_Key"]: row["Population"] for row in rows(path)}
    countries = ["Canada", "Mexico", "Italy", "US"]
    assert read_values(path, countries).values.tolist() == [float(expected[name]) for name in countries]
