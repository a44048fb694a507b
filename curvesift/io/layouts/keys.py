"""Ids of several columns, such as site and year: making them, and finding them unasked."""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from curvesift.data.notices import note, warn
from curvesift.errors import InputError
from curvesift.io.layouts import wide
from curvesift.io.tables import roles, times
from curvesift.io.tables.table import Table, fold

_PERIOD = re.compile(r"(?:.+ )?(?:year|season)")
_OCCASION = re.compile(
    r"(?:site|location|loc|farm|field|plot|block|visit|rep|replicate|run|trial|session|batch"
    r"|scan|stride|env|environment)(?: (?:no|nr|num|number|code))?"
)
# Ids stand at the left of a table, and seldom take more than three columns.
MOST_CANDIDATES, _MOST_PARTS = 8, 3
# Two lines for a sample are more likely duplicates than a curve.
_FEWEST_LINES = 3


def id_name(parts: Sequence[str]) -> str:
    return "_".join(parts)


def joined_labels(parts: Sequence[np.ndarray]) -> np.ndarray:
    """One text for each row, such as A_2011, and None where a part is missing."""
    frame = pd.DataFrame(dict(enumerate(parts)))
    codes = frame.groupby(list(frame), sort=False, dropna=False).ngroup().to_numpy()
    distinct = frame.iloc[np.unique(codes, return_index=True)[1]]
    written = distinct.astype(str).to_numpy(dtype=object, na_value="")
    for separator in ("_", " | "):
        texts = np.array([separator.join(row) for row in written], dtype=object)
        if len(set(texts)) == len(texts):
            break
    return np.where(distinct.isna().any(axis=1), np.array(None), texts)[codes]


def add_id(table: Table, parts: Sequence[str]) -> str:
    """The name of a column that holds the whole id; its parts become labels."""
    if len(parts) == 1:
        return parts[0]
    labels = [table.labels(part) for part in parts]
    for part, values in zip(parts, labels, strict=True):
        if pd.isna(values).any():
            place = table.place(part, int(np.argmax(pd.isna(values))))
            raise InputError(f"{place} is empty. Give every row its whole id.")
    table.replace(id_name(parts), joined_labels(labels))
    table.label_names.update(parts)
    return id_name(parts)


def is_period(name: str) -> bool:
    return times.is_calendar_year(name) or bool(_PERIOD.fullmatch(fold(name)))


def is_occasion(name: str) -> bool:
    return bool(_OCCASION.fullmatch(fold(name)))


def may_name_samples(table: Table, name: str) -> bool:
    if roles.is_variable_name(name):
        return False
    named = is_period(name) or roles.is_id_name(name) or is_occasion(name)
    is_text = table.kind(name) == "O" and not roles.argument_rank(name)
    is_first = name == next(iter(table.columns)) and not roles.argument_rank(name)
    return bool(named or is_text or is_first) and roles.is_discrete(table, name)


def subsets(names: list[str], least: int) -> Iterator[tuple[str, ...]]:
    for size in range(least, _MOST_PARTS + 1):
        yield from itertools.combinations(names[:MOST_CANDIDATES], size)


def constants_within(table: Table, parts: Sequence[str]) -> set[str]:
    """The columns of numbers that have one value in each sample, and differ between samples."""
    rows, found = table.codes(*parts), set()
    for name in table.columns:
        if name not in parts and table.kind(name) in "fiu" and not may_name_samples(table, name):
            by_sample = pd.Series(table.values(name)).groupby(rows)
            low, high = by_sample.min(), by_sample.max()
            if low.equals(high) and low.nunique() > 1:
                found.add(name)
    return found


def find_samples(
    table: Table, base: tuple[str, ...], argument: str | None, may_split: bool
) -> tuple[str, ...] | None:
    """The columns, `base` among them, within which the table's time tells lines apart.

    Unless `may_split`, `base` is kept as it is wherever that works.
    """
    parts = list(times.calendar_parts(table).values())
    if argument is None:
        named = [name for name in table.columns if roles.argument_rank(name) == 2]
        axes = parts + [n for n in named if n not in parts and 2 * table.count(n) <= len(table)]
    else:
        axes = parts if argument in parts else [argument]
    candidates = [
        name
        for name in list(table.columns)[:50]
        if name not in (*base, argument)
        and (may_name_samples(table, name) or (not base and _is_coded(table, name)))
        and _FEWEST_LINES * table.count(name) <= len(table)
    ]
    variables = [
        name
        for name in table.columns
        if roles.is_variable_name(name) and roles.is_discrete(table, name)
    ]
    found: list[tuple[str, ...]] = []
    for extra in subsets(candidates, 0 if base else 1):
        key = (*base, *extra)
        # Columns that already suffice are divided further only into years or seasons.
        surplus = [set(key) - set(other) for other in found if set(other) < set(key)]
        if any(not may_split or not all(map(is_period, more)) for more in surplus):
            continue
        along = [name for name in axes if name not in key]
        stacked = [name for name in variables if name not in key]
        if along and _holds_series(table, key, along + stacked) and _needs_all(table, key, extra):
            found.append(key)
    if len(found) < 2:
        return found[0] if found else None
    described = {key: len(constants_within(table, key)) for key in found}
    if max(described.values()) or table.options.align == "calendar":
        return max(found, key=described.__getitem__)
    # With no response to go by, as in rows to predict, a year is a sample.
    return next((key for key in found if any(_counts_years(table, n) for n in key)), found[0])


def _is_coded(table: Table, name: str) -> bool:
    """Whether a few codes, each on as many lines as the others, say what the lines hold."""
    if table.kind(name) != "f" or roles.argument_rank(name) or roles.is_variable_name(name):
        return False
    return roles.are_codes(table.values(name)) and np.ptp(np.bincount(table.codes(name))) == 0


def _needs_all(table: Table, key: Sequence[str], doubted: Sequence[str]) -> bool:
    fewer = [[name for name in key if name != gone] for gone in doubted]
    return all(table.count(*part) < table.count(*key) for part in fewer if part)


def _holds_series(table: Table, key: Sequence[str], along: list[str]) -> bool:
    samples = table.count(*key)
    if _FEWEST_LINES * samples > len(table) or not table.tells_lines_apart(*key, *along):
        return False
    # A category beside a date of its own on every line makes no series.
    in_blocks = np.count_nonzero(np.diff(table.codes(*key))) < samples
    is_named = any(roles.is_id_name(name) or is_period(name) for name in key)
    shares_times = 2 * table.count(*along) <= len(table)
    return bool(in_blocks or is_named or shares_times or constants_within(table, key))


def _counts_years(table: Table, name: str) -> bool:
    """Whether the column is a year, or a season such as 2020/21 rather than "wet"."""
    return is_period(name) and bool(re.search(r"\d", str(table.columns[name][0])))


def holds_curves_of(table: Table, key: Sequence[str]) -> bool:
    """Whether the table holds curves for the samples that `key` names in another table."""
    ours = [name for name in map(table.find, key) if name]
    if wide.find_curves(table):
        return len(ours) == len(key) > 1
    if len(ours) < len(key):
        # Only a year or a day can be read off the dates.
        absent = [name for name in key if not table.find(name)]
        if len(absent) > 1:
            return not ours and _is_one_record_for(table, absent)
        if not times.can_derive(table, absent[0]):
            return False
    elif _FEWEST_LINES * table.count(*ours) > len(table):
        return False
    own_ids = [n for n in table.columns if roles.is_id_name(n) and n not in ours]
    if not any(map(is_period, key)) and any(table.count(name) > 1 for name in own_ids):
        return False
    axes = [*filter(roles.argument_rank, table.columns), *times.calendar_parts(table).values()]
    return any(name not in ours for name in axes)


def _is_one_record_for(table: Table, key: Sequence[str]) -> bool:
    """Whether the table is one series of dates, such as the weather that all farms share."""
    years = [name for name in key if times.is_calendar_year(name) and times.can_derive(table, name)]
    is_unnamed = not any(map(roles.is_id_name, table.columns))
    return len(years) == 1 and is_unnamed and table.tells_lines_apart(*times.date_columns(table))


def share_place_names(tables: list[Table]) -> None:
    """Give a table by date the names that one by year has for the year, and for the same places."""

    def places(table: Table, other: Table) -> dict[frozenset[str], str]:
        names = [name for name in list(table.columns)[:_MOST_PARTS] if not other.find(name)]
        texts = [name for name in names if table.kind(name) == "O"]
        return {frozenset(pd.unique(table.labels(name))): name for name in texts}

    for daily, yearly in itertools.permutations(tables, 2):
        ours, theirs = (list(filter(times.is_year_name, t.columns)) for t in (daily, yearly))
        if len(ours) == len(theirs) == 1 and len(daily) > len(yearly) and not daily.find(theirs[0]):
            daily.columns = {theirs[0] if k == ours[0] else k: v for k, v in daily.columns.items()}
            note(f"{ours[0]!r} in {daily.source} is {theirs[0]!r} in {yearly.source}.")
        if any(map(times.is_calendar_year, yearly.columns)) and times.can_derive(daily, "year"):
            pairs = itertools.product(places(daily, yearly).items(), places(yearly, daily).items())
            for (have, own), (wanted, name) in pairs:
                if len(wanted) > 1 and wanted <= have and len(daily) > len(yearly):
                    daily.replace(name, daily.labels(own))
                    daily.label_names.update((own, name))
                    warn(f"{own!r} in {daily.source} was taken for {name!r} in {yearly.source}.")


def joining_advice(tables: list[Table]) -> str:
    """For tables that could not be joined: a usual cause, if one shows."""
    for table, other in itertools.permutations(tables, 2):
        first = next(iter(table.columns))
        if other.find(first) and (empty := pd.isna(table.labels(first))).any():
            return f" {table.place(first, int(np.argmax(empty)))} is empty: fill in every row."
        is_dated = len(times.date_columns(other)) == 1 and len(other) > len(table)
        if is_dated and not any(map(times.is_calendar_year, table.columns)):
            for name in [*filter(is_period, table.columns), *times.date_columns(table)]:
                return (
                    f" If {name!r} in {table.source} stands for a calendar year, add a column "
                    f"'year' there; for other seasons, give both tables a column 'season'."
                )
    return ""


def _key_of(table: Table, others: list[Table]) -> tuple[str, ...]:
    first = list(table.columns)[:MOST_CANDIDATES]
    if any(roles.is_id_name(name) and table.count(name) == len(table) > 1 for name in first):
        return ()
    dated = times.date_columns(table)
    names = [name for name in first if may_name_samples(table, name) or name in dated]
    for key in subsets(names, 1):
        if (
            table.count(*key) == len(table)
            and _needs_all(table, key, key)
            and any(holds_curves_of(other, key) for other in others)
        ):
            return key
    return ()


def shared_key(tables: list[Table]) -> tuple[str, ...]:
    """The columns that name each row of one table and the curves of another; the finest such."""
    by_length = sorted(tables, key=len)
    found = [_key_of(table, [t for t in tables if t is not table]) for table in by_length]
    return max(found, key=len)
