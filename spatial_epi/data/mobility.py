"""Reading who commutes where: flepiMoP's table of `ori,dest,amount`, or any other with those three columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import sparse

from spatial_epi.arrays import Array
from spatial_epi.data.columns import date_columns, holds_days
from spatial_epi.data.dating import Dating, date_column
from spatial_epi.data.labels import folded, without_float
from spatial_epi.data.matching import Aliases, match
from spatial_epi.data.messages import counted, listed, quoted
from spatial_epi.data.table import Table, Where, load_table
from spatial_epi.errors import InputError, Note

_HEADINGS = {
    "origin": ("ori", "origin", "from", "source", "home"),
    "destination": ("dest", "destination", "to", "target", "work"),
    "value": ("amount", "movers", "commuters", "flow", "count", "value"),
}


@dataclass(frozen=True, eq=False)
class Mobility:
    """`movers` (regions, regions): the people who go each day from the row's region to the column's.

    A dated table has them `by_date`, each of which holds until the next; `movers` is then the mean of those.
    """

    movers: sparse.csr_matrix
    notes: tuple[Note, ...] = ()
    by_date: Mapping[np.datetime64, sparse.csr_matrix] = field(default_factory=dict)


def read_mobility(
    path: Path | str,
    ids: Sequence[str],
    aliases: Aliases = (),
    *,
    origin: str | None = None,
    destination: str | None = None,
    value: str | None = None,
    where: Where | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    rename: Mapping[str, str] | None = None,
    date: str | None = None,
    date_order: str | None = None,
) -> Mobility:
    """Daily movers between the regions `ids`. A pair with no row has none. Other options are as in `read_counts`.

    Where a pair has several rows, a column of dates is looked for.
    """
    table = load_table(path, where, sheet, encoding)
    named = {"origin": origin, "destination": destination, "value": value}
    *ends, column = (_column(table, role, name) for role, name in named.items())
    amounts = table.numbers([column], decimal)[:, 0]
    for row in np.flatnonzero(~(amounts >= 0))[:1]:
        raise InputError(
            f"{table.place(row, column)}: is missing or negative. Give a number of people, or drop the row."
        )
    for row, end in np.argwhere(table.codes[:, ends] == 0)[:1]:
        raise InputError(f"{table.place(row, ends[end])}: is empty. Name a region, or drop the row.")

    codes, position = np.unique(table.codes[:, ends], return_inverse=True)
    labels = [without_float(text) for text in table.texts[codes]]
    try:
        regions, _, _, notes = match([labels], [str(label) for label in ids], aliases, rename, table.source)
    except InputError as error:
        raise InputError(str(error).replace("`region` the column", "`origin` and `destination` the columns")) from None
    pairs = regions[position.reshape(-1, 2)]
    outside, staying = (pairs < 0).any(axis=1), (pairs[:, 0] == pairs[:, 1]) & (pairs[:, 0] >= 0)
    if outside.any():
        strangers, lost = listed(labels[k] for k in np.flatnonzero(regions < 0)), float(amounts[outside].sum())
        text = (
            f"Left out {counted(outside.sum(), 'row')}, with {lost:,.0f} movers, to or from other places: {strangers}."
        )
        notes.append(Note(text, lost, warning=True))
    if staying.any():
        text = f"Left out {counted(staying.sum(), 'row')} from a region to itself: those people stay at home."
        notes.append(Note(text, float(amounts[staying].sum())))
    kept = np.flatnonzero(~outside & ~staying)
    days, dates = _dates(table, date, date_order, others=[*ends, column], repeats=len(_repeats(kept, pairs)) > 0)
    for row in _repeats(kept, np.column_stack([pairs, days]))[:1]:
        raise InputError(
            f"{table.source}, row {table.row_numbers[row]}: gives the movers from {quoted(ids[pairs[row, 0]])} to "
            f"{quoted(ids[pairs[row, 1]])} a second time. Add such rows up, or choose among them with `where`."
        )

    def movers(rows: Array) -> sparse.csr_matrix:
        return sparse.csr_matrix((amounts[rows], tuple(pairs[rows].T)), shape=(len(ids), len(ids)))

    alone = np.setdiff1d(np.arange(len(ids)), pairs[kept][amounts[kept] > 0])
    if alone.size:
        text = f"Nobody commutes to or from {counted(alone.size, 'region')}: {listed(ids[k] for k in alone.tolist())}."
        notes.append(Note(text, warning=True))
    by_date = {day: movers(kept[days[kept] == index]) for index, day in enumerate(dates)}
    return Mobility(movers(kept) / max(len(dates), 1), (*table.notes, *notes), by_date)


def _column(table: Table, role: str, name: str | None) -> int:
    if name is not None:
        return table.column(name)
    found = [index for index, heading in enumerate(table.headings) if folded(heading) in _HEADINGS[role]]
    if len(found) != 1:
        raise InputError(
            f"{table.source}: needs the columns 'ori', 'dest' and 'amount', and has {listed(table.headings)}. "
            f"Name one of them as `{role}`."
        )
    return found[0]


def _dates(
    table: Table, name: str | None, order: str | None, *, others: list[int], repeats: bool
) -> tuple[Array, Array]:
    """For each row an index into the table's dates, and those in order. An undated table has none."""
    dated = [column for column in date_columns(table) if column not in others]
    if name is None and not (repeats and dated):
        if any(len(table.distinct(column)[1]) > 1 for column in dated):
            text = f"No pair of regions has two rows, so all hold at all times, whatever {table.names(dated)} says."
            table.notes.append(Note(f"{text} For [travel] by date, name that column as `date`.", warning=True))
        return np.zeros(len(table.codes), int), np.empty(0, "datetime64[D]")
    column = date_column(table, name)
    index, days = Dating(order).of_column(table, column)
    if not holds_days(table, column):
        raise InputError(f"{table.source}: is dated by week or month. Give the first day on which each row holds.")
    dates, position = np.unique(days, return_inverse=True)
    return position[index], dates


def _repeats(rows: Array, keys: Array) -> Array:
    """Those of the rows whose keys an earlier one has."""
    return np.delete(rows, np.unique(keys[rows], axis=0, return_index=True)[1])
