"""One true table, written in random combinations of the forms in which counts are published."""

import datetime

import numpy as np
import pandas as pd
from epiweeks import Week
from hypothesis import given, settings
from hypothesis import strategies as st

from spatial_epi.data import align, read_counts

NAMES = ["La Vega", "North Brim", "Corvale", "São Dun", "Elm Cross", "Firhill"]
CODES = ["9910050", "9920153", "9930256", "9940359", "9950452", "9960555"]
DAY = datetime.timedelta(1)
WEEKS = [Week(2025, 44) + k for k in range(14)]  # MMWR weeks, with a 53rd
ISO_WEEKS = [Week(2020, 45, "iso") + k for k in range(14)]
MONTHS = list(pd.period_range("2022-09", periods=14, freq="M"))
DAYS = [datetime.date(2024, 2, 20) + k * DAY for k in range(14)]

PERIODS = {  # the headings, each period's cells, and its last day
    "day": (["date"], [[f"{day:%d/%m/%Y}"] for day in DAYS], DAYS),
    **{
        name: (headings, [spell(week) for week in weeks], [week.enddate() for week in weeks])
        for name, headings, weeks, spell in [
            ("week's end", ["week_ending"], WEEKS, lambda w: [str(w.enddate())]),
            ("week's start", ["week commencing"], WEEKS, lambda w: [f"{w.startdate():%d %b %Y}"]),
            ("range", ["period"], ISO_WEEKS, lambda w: [f"{w.startdate()}/{w.enddate()}"]),
            ("range in words", ["Period"], WEEKS, lambda w: [f"{w.startdate():%-d %B} to {w.enddate():%-d %B %Y}"]),
            ("start and end", ["from", "to"], WEEKS, lambda w: [str(w.startdate()), str(w.enddate())]),
            ("year and week", ["year", "week"], WEEKS, lambda w: [w.year, w.week]),
            ("season and week", ["season", "week"], WEEKS, lambda w: ["2025-26", w.week]),
            ("epiweek", ["epiweek"], WEEKS, lambda w: [w.cdcformat()]),
            ("ISO week", ["time"], ISO_WEEKS, lambda w: [f"{w.year}-W{w.week:02}"]),
            ("week first", ["Woche"], ISO_WEEKS, lambda w: [f"KW {w.week}/{w.year}"]),
        ]
    },
    **{
        name: (headings, [spell(month) for month in MONTHS], [month.end_time.date() for month in MONTHS])
        for name, headings, spell in [
            ("month", ["period"], lambda m: [str(m)]),
            ("month's start", ["month"], lambda m: [str(m.start_time.date())]),
            ("month's name", ["period"], lambda m: [m.strftime("%b %Y")]),
            ("year and month", ["Year", "Month"], lambda m: [m.year, m.strftime("%B")]),
            ("M", ["TIME"], lambda m: [f"{m.year}M{m.month:02}"]),
        ]
    },
}
LABELS = {
    "names": ("district", NAMES),
    "capitals": ("district", [name.upper() for name in NAMES]),
    "suffix": ("area", [f"{name} Health Unit" for name in NAMES]),
    "article": ("district", ["Vega, La", "Brim North", *NAMES[2:]]),
    "codes": ("code", CODES),
    "no check digit": ("code", [code[:-1] for code in CODES]),
    "prefix": ("geoid", [f"0500000US{code}" for code in CODES]),
}


def written(true, period, labels, shape, total, strata, hide, rate):
    """The table, and the counts that it shows."""
    (headings, cells, _), (place, names) = PERIODS[period], LABELS[labels]
    shown, rows = true.astype(float), list(zip(names, true, strict=True))
    if shape == "cases":
        records = [[name, *cell] for name, row in rows for cell, n in zip(cells, row, strict=True) for _ in range(n)]
        table = pd.DataFrame(records, columns=[place, *headings])
        return table.assign(case_id=[f"C{k}" for k in table.index], age=table.index % 90), shown
    if total:
        rows.insert(total[1] * len(rows), (total[0], true.sum(axis=0) + total[2] * (np.arange(14) % 3)))
    if hide and not strata:
        shown[true < 5] = np.nan
        rows = [(name, np.where(row < 5, hide, row.astype(object))) for name, row in rows]
    if shape == "regions across":
        return pd.DataFrame(cells, columns=headings).assign(**dict(rows)), shown
    if shape == "dates across" and len(headings) == 1 and period not in ("week's start", "epiweek"):
        return pd.DataFrame([[name, *row] for name, row in rows], columns=[place, *(cell[0] for cell in cells)]), shown
    records = [[name, *cell, n] for name, row in rows for cell, n in zip(cells, row, strict=True)]
    table = pd.DataFrame(records, columns=[place, *headings, "cases"])
    if strata:
        young = table["cases"] // 3
        groups = {"0-14": young, "15+": table["cases"] - young, strata: table["cases"]}
        table = pd.concat([table.assign(cases=n, age_group=age) for age, n in groups.items() if age != "parts only"])
    return (table.assign(rate_per_100k=np.arange(len(table)) / 7) if rate else table), shown


@settings(max_examples=300)
@given(
    seed=st.integers(0, 1000),
    period=st.sampled_from(list(PERIODS)),
    labels=st.sampled_from(list(LABELS)),
    shape=st.sampled_from(["long", "dates across", "regions across", "cases"]),
    total=st.none() | st.tuples(st.sampled_from(["Total", "Utopia"]), st.booleans(), st.booleans()),
    strata=st.sampled_from([None, None, "All ages", "parts only", "T"]),
    hide=st.sampled_from([None, "<5", "1-4", -99, -999999, "*"]),
    rate=st.booleans(),
    kind=st.sampled_from(["csv", "semicolons", "parquet"]),
)
def test_any_mixture_gives_the_true_counts(tmp_path_factory, seed, kind, **forms):
    true = 1 + np.random.default_rng(seed).poisson(np.outer([4, 9, 30, 14, 21, 6], 1 + np.sin(np.arange(14)) / 2))
    if forms["shape"] != "long":
        forms["strata"] = None
    table, shown = written(true, **forms)
    path = tmp_path_factory.getbasetemp() / "mixture"
    if kind == "parquet":
        table.astype({name: str for name in table if table[name].dtype == object}).to_parquet(path, index=False)
    else:
        table.to_csv(path, index=False, sep="," if kind == "csv" else ";")
    counts = align(read_counts(path), CODES, [NAMES])
    assert counts.kind == "new"
    assert counts.dates.tolist() == PERIODS[forms["period"]][2]
    np.testing.assert_array_equal(counts.values, shown)
    assert not [note.text for note in counts.notes if "No polygon" in note.text]
