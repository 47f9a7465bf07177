"""The attribute table of a map as text: filtering its rows, and finding the columns that label regions."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, suggest
from spatial_epi.geometry.regions import listed

# Column names that publishers use, in falling order of how surely they mean a region's code or name.
CODE_PATTERNS = (r"^geoid\d*$", r"fips|geoid", r"code|cod_|_cod|cd$|iso|nuts|insee|^ags$|^gid_\d", r"(^|_)id$")
NAME_PATTERNS = (r"^name$", r"name|(^|_)(nom|nome|nombre|naam|gen)($|_)|nm$|^den_", r"county|province|region|state")
ROW_NUMBER = re.compile(r"^(fid|gid|ogc_fid|objectid(_\d+)?|cartodb_id|index)$", re.IGNORECASE)
MEASURE = re.compile(r"area$|^area|^shape_|perimeter|^a(land|water)|^intpt|^pop|^l(at|on|ong)$", re.IGNORECASE)


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Every cell as a label: "" where it is missing, and 48001 where a code was stored as 48001.0."""
    return pd.DataFrame({str(name): [_label(value) for value in table[name].tolist()] for name in table}, table.index)


def _label(value: object) -> str:
    if pd.isna(value) is True:
        return ""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def find_column(table: pd.DataFrame, wanted: str, source: str) -> str:
    """The column of that name, in whatever case."""
    matches = [wanted] if wanted in table else [name for name in table if name.casefold() == wanted.casefold()]
    if len(matches) != 1:
        raise InputError(f"{source}: has no column {wanted!r}. {suggest(wanted, table.columns)}")
    return matches[0]


def matching_rows(table: pd.DataFrame, where: Mapping[str, object], source: str) -> Array:
    """A mask of the rows in which each named column holds the value, or one of the values, given for it."""
    if not isinstance(where, Mapping):
        raise InputError(f"{source}: `where` must give values by column, such as {{'STATEFP': '48'}}, not {where!r}.")
    keep = np.ones(len(table), dtype=bool)
    for name, wanted in where.items():
        column = table[find_column(table, name, source)]
        values = list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
        keys = column.map(_key)
        for label in map(_label, values):
            if not (keys == _key(label)).any():
                raise InputError(f"{source}: no row has {name} = {label!r}. {suggest(label, column.unique())}")
        keep &= keys.isin([_key(_label(value)) for value in values]).to_numpy()
    if not keep.any():
        raise InputError(f"{source}: no row meets all the conditions in {dict(where)!r}. Drop one of them.")
    return keep


def _key(label: str) -> str:
    return (label.lstrip("0") or "0") if label.isdigit() else label.casefold()


def choose_id(table: pd.DataFrame, source: str) -> str:
    """The column that plainly identifies regions: it is named like a code or a name, and no other tells more apart."""
    labels = [name for name in table if _holds_labels(table[name]) and not MEASURE.search(name)]
    # A row number tells apart even the islands of one region, so it is the last resort.
    labels = [name for name in labels if not _numbers_rows(table[name])] or labels
    most = max((table[name].nunique() for name in labels), default=0)
    finest = [name for name in labels if table[name].nunique() == most]
    chosen = _best_named(table, finest, CODE_PATTERNS + NAME_PATTERNS)
    if chosen is None and most == len(table):
        plain = finest if len(finest) == 1 else [name for name in finest if _holds_codes(table[name])]
        chosen = plain[0] if len(plain) == 1 else None
    if chosen is None or most == 1 < len(table):
        offered = [name for name in table if not MEASURE.search(name)] or list(table)
        examples = [f"{name} ({table[name].nunique():,} values, such as {table[name].iloc[0]!r})" for name in offered]
        raise InputError(
            f"{source}: no column plainly identifies the regions. Set `id` to one of: {'; '.join(examples[:30])}."
        )
    return chosen


def choose_name(table: pd.DataFrame, id_column: str) -> str:
    """The column that holds the regions' names, which a few may share; failing that, the ids."""
    regions = table[id_column].nunique()
    worded = [
        name
        for name in table
        if is_constant(table, name, id_column)
        and _holds_labels(table[name])
        and not table[name].str.isdigit().any()
        and table[name].nunique() > regions / 2
    ]
    most = max((table[name].nunique() for name in worded if _best_named(table, [name], NAME_PATTERNS)), default=0)
    chosen = _best_named(table, [name for name in worded if table[name].nunique() >= most], NAME_PATTERNS)
    if chosen is None and table[id_column].str.contains(r"\d").all():  # under a heading in any language
        plain = [name for name in worded if table[name].nunique() == regions and _holds_words(table[name])]
        chosen = plain[0] if plain else None
    return chosen or id_column


def alias_columns(table: pd.DataFrame, id_column: str) -> list[str]:
    """The other columns that give each region one label of its own, with mere row numbers and measures last."""
    unique = [
        name
        for name in table
        if name != id_column
        and _holds_labels(table[name])
        and table[name].nunique() == table[id_column].nunique()
        and is_constant(table, name, id_column)
    ]
    return sorted(unique, key=lambda name: _numbers_rows(table[name]) or bool(MEASURE.search(name)))


def check_districts(table: pd.DataFrame, column: str, id_column: str, source: str) -> None:
    """Refuse a column that does not put each region in exactly one district."""
    counts = table.groupby(id_column)[column].nunique()
    faulty = sorted({*counts.index[counts > 1], *table[id_column][table[column] == ""]})
    if faulty:
        raise InputError(
            f"{source}: column {column!r} gives no district, or several, to {listed(faulty)}. "
            "Choose a column with one value for each region."
        )


def _best_named(table: pd.DataFrame, columns: list[str], patterns: tuple[str, ...]) -> str | None:
    for pattern in patterns:
        if matches := [name for name in columns if re.search(pattern, name, re.IGNORECASE)]:
            # Of two spellings of a code, the one of fixed width has kept its leading zeros.
            return min(matches, key=lambda name: table[name].str.len().nunique() > 1)
    return None


def _numbers_rows(column: pd.Series) -> bool:
    counting = any((column == (column.index + first).astype(str)).all() for first in (0, 1))
    return bool(ROW_NUMBER.match(str(column.name))) or (column.name == "id" and counting)


def _holds_labels(column: pd.Series) -> bool:
    return bool((column != "").all() and not column.str.fullmatch(r"[-+]?\d+\.\d{3,}(e[-+]?\d+)?").any())


def _holds_codes(column: pd.Series) -> bool:
    """Whether all labels have one width and begin alike, and each has a digit."""
    alike = column.str.len().nunique() == column.str[0].nunique() == 1
    return bool(alike and column.str.contains(r"\d").all())


def _holds_words(column: pd.Series) -> bool:
    return bool(column.str.contains(r"\d").mean() < 0.5 and not column.str.fullmatch(r"[A-Z]{1,4}").all())


def is_constant(table: pd.DataFrame, column: str, id_column: str) -> bool:
    return bool(table.groupby(id_column)[column].nunique().max() == 1)
