"""Finding the id and the argument of a long table, where the user has not named them.

The id repeats, and the argument (the position along the curves) tells its lines apart. The id may
take several columns, such as site and year. Where two choices fit equally, the table is refused.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from curvesift.errors import InputError, listing
from curvesift.io.tables import hints, keys, roles, times
from curvesift.io.tables.hints import fold
from curvesift.io.tables.table import Table


def _repeats(table: Table, name: str) -> bool:
    return table.count(name) < len(table)


def is_shared_by(table: Table, id_name: str, name: str) -> bool:
    """Return whether every id runs through the same few values of the column, once each."""
    is_long = len(table) >= 3 * table.count(id_name)
    return is_long and table.count(id_name, name) == len(table) >= 2 * table.count(name)


def has_steps(table: Table, id_name: str) -> bool:
    """Return whether every id runs through the same steps, and has some number to itself."""
    steps = [name for name in table.columns if hints.argument_rank(name)]
    is_stepped = any(is_shared_by(table, id_name, name) for name in steps)
    own = _constants_within(table, (id_name,)) if is_stepped else set()
    return bool(own) and all(
        name in own for name in table.columns if table.options.is_response(name)
    )


def _rises(table: Table, id_name: str, name: str, sign: int = 1) -> bool:
    """Return whether a column of numbers, times `sign`, goes up along each sample's lines."""
    if table.cell_type(name) not in "fiu":
        return False
    steps = pd.Series(table.values(name), dtype=float).groupby(table.codes(id_name)).diff().dropna()
    return bool((sign * steps > 0).all())


def argument_column(table: Table, id_name: str) -> str | None:
    """Return the column that varies within a sample and is named or behaves most like a grid."""
    ranks = {}
    for name in table.columns:
        if table.count(id_name, name) == table.count(id_name) or hints.is_counter_name(name):
            continue
        if rank := hints.argument_rank(name):
            ranks[name] = rank
        elif is_shared_by(table, id_name, name):
            ranks[name] = 0
    rising = [name for name in ranks if ranks[name] and _rises(table, id_name, name)]
    for name in [name for name in ranks if rising and name not in rising]:
        # Beside a step that rises, T_feed with its ups and downs is a measurement.
        is_falling = table.cell_type(name) == "f" and _rises(table, id_name, name, -1)
        if not (roles.is_discrete(table, name) or is_falling or is_shared_by(table, id_name, name)):
            del ranks[name]
    best = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) > 1 and set(best) & set(times.date_columns(table)):
        # Beside dates, a "t" with fractions is a temperature.
        best = [name for name in best if roles.is_discrete(table, name)]
    if not best:
        best = [name for name in times.date_columns(table) if _is_series(table, id_name, name)]
        ranks = dict.fromkeys(best, 1)
    is_text = best and table.cell_type(best[0]) == "O" and best[0] not in times.date_columns(table)
    if len(best) > 1 or (is_text and ranks[best[0]] == 0):
        raise InputError(
            f"{table.source} looks like a long table, as {id_name!r} repeats. Pass argument= to "
            f"say which column is the grid: {listing(best)}."
        )
    return best[0] if best else None


def _is_series(table: Table, id_name: str, name: str) -> bool:
    return len(table) >= 3 * table.count(id_name) and table.tells_lines_apart(id_name, name)


def _detect_long_id(table: Table, argument: str | None) -> str | None:
    """Return the id of a long table in which no column is named like one."""
    arguments = [argument] if argument else [n for n in table.columns if hints.argument_rank(n) > 1]
    found = []
    for name in table.columns:
        if (
            name in arguments
            or table.cell_type(name) == "?"
            or roles.is_measured(table.values(name))
        ):
            continue
        if (2 if argument else 3) * table.count(name) <= len(table) and any(
            table.tells_lines_apart(name, other) and (argument or _repeats(table, other))
            for other in arguments
        ):
            found.append(name)
    if found and found[0] == next(name for name in table.columns if name not in arguments):
        return found[0]
    texts = [name for name in found if table.cell_type(name) == "O"]
    if len(texts or found) == 1:
        return (texts or found)[0]
    if found or (argument and _repeats(table, argument)):
        raise InputError(
            f"{table.source} looks like a long table. Pass id= to say which column names the "
            f"samples: {listing(found or table.columns)}."
        )
    return None


def _long_id(table: Table, candidates: list[str], argument: str | None) -> str | None:
    repeating = [name for name in candidates if _repeats(table, name)]
    if repeating:
        # A patient's id tells more rows apart than the id of the clinic does.
        return max(repeating, key=table.count)
    if any(map(hints.is_id_name, candidates)):
        return None
    return _detect_long_id(table, argument)


def sample_columns(
    table: Table, known: tuple[str, ...], candidates: list[str], argument: str | None
) -> tuple[str, ...]:
    """Return the columns that together name a sample, or () if the table is not long."""
    if known and table.count(*known) == len(table):
        return ()
    base, doubt = known, None
    if not known:
        try:
            single = _long_id(table, [name for name in candidates if name != argument], argument)
        except InputError as error:
            single, doubt = None, error
        if single is None and any(map(hints.is_id_name, candidates)):
            return ()
        base = (single,) if single else ()
    found = _search_sample_columns(table, base, argument, may_split=not known)
    if found is None and doubt:
        raise doubt
    if found and not base and len(found) == 2:
        # If one of the two has a response to itself, the other may name its curves.
        base = next(((name,) for name in found if _constants_within(table, (name,))), ())
    return found if found and (not base or _splits_rightly(table, base, found)) else base


def _splits_rightly(table: Table, base: tuple[str, ...], found: tuple[str, ...]) -> bool:
    """Return whether the added columns name samples, rather than curves that are stacked."""
    added = [name for name in found if name not in base]
    if not added or any(map(hints.is_period, added)):
        return True
    axes = [name for name in table.columns if hints.argument_rank(name) and name not in found]
    if any(table.tells_lines_apart(*base, name) for name in axes):
        return False
    is_coded = roles.are_codes(table.labels(added[0])) and not hints.is_id_name(added[0])
    may_name_curves = table.cell_type(added[0]) == "O" or is_coded
    if len(added) > 1 or not may_name_curves or hints.is_occasion(added[0]):
        return True
    gained = _constants_within(table, found) - _constants_within(table, base)
    return bool(gained - _constants_within(table, added))


def repetition_columns(
    table: Table, parts: tuple[str, ...], argument: str | None
) -> tuple[str, ...]:
    """Return the columns that number a sample's strides or batches, each stretched alone."""
    named = [name for name in table.columns if hints.is_occasion(name) or fold(name) == "cycle"]
    n_samples = table.count(*parts)
    return tuple(
        name
        for name in named
        if name != argument and n_samples < table.count(*parts, name) <= len(table) / 3
    )


def _constants_within(table: Table, parts: Sequence[str]) -> set[str]:
    """Return the columns of numbers that are constant within samples and differ between them."""
    rows, found = table.codes(*parts), set()
    for name in table.columns:
        if (
            name not in parts
            and table.cell_type(name) in "fiu"
            and not keys.may_name_samples(table, name)
        ):
            by_sample = pd.Series(table.values(name)).groupby(rows)
            low, high = by_sample.min(), by_sample.max()
            if low.equals(high) and low.nunique() > 1:
                found.add(name)
    return found


def _search_sample_columns(
    table: Table, base: tuple[str, ...], argument: str | None, may_split: bool
) -> tuple[str, ...] | None:
    """Add the fewest columns to `base` so that time tells each sample's lines apart.

    With `may_split`, samples that need no more columns may still be divided into years. The choice
    with the most columns that are constant within a sample wins, since responses are such columns.
    """
    parts = list(times.calendar_parts(table).values())
    if argument is None:
        named = [name for name in table.columns if hints.argument_rank(name) == 2]
        axes = parts + [n for n in named if n not in parts and 2 * table.count(n) <= len(table)]
    else:
        axes = parts if argument in parts else [argument]
    candidates = [
        name
        for name in list(table.columns)[:50]
        if name not in (*base, argument)
        and (keys.may_name_samples(table, name) or (not base and _is_coded(table, name)))
        and keys.FEWEST_LINES * table.count(name) <= len(table)
    ]
    variables = [
        name
        for name in table.columns
        if hints.is_variable_name(name) and roles.is_discrete(table, name)
    ]
    found: list[tuple[str, ...]] = []
    for extra in keys.subsets(candidates, 0 if base else 1):
        key = (*base, *extra)
        # Columns that already suffice are divided further only into years or seasons.
        surplus = [set(key) - set(other) for other in found if set(other) < set(key)]
        if any(not may_split or not all(map(hints.is_period, more)) for more in surplus):
            continue
        along = [name for name in axes if name not in key]
        stacked = [name for name in variables if name not in key]
        if (
            along
            and _holds_series(table, key, along + stacked)
            and keys.needs_all(table, key, extra)
        ):
            found.append(key)
    if len(found) < 2:
        return found[0] if found else None
    described = {key: len(_constants_within(table, key)) for key in found}
    if max(described.values()) or table.options.align == "calendar":
        return max(found, key=described.__getitem__)
    # With no response to go by, as in rows to predict, a year is a sample.
    return next((key for key in found if any(_counts_years(table, n) for n in key)), found[0])


def _is_coded(table: Table, name: str) -> bool:
    """Return whether a few codes, each on as many lines as the others, say what the lines hold."""
    if table.cell_type(name) != "f" or hints.argument_rank(name) or hints.is_variable_name(name):
        return False
    return roles.are_codes(table.values(name)) and np.ptp(np.bincount(table.codes(name))) == 0


def _holds_series(table: Table, key: Sequence[str], along: list[str]) -> bool:
    samples = table.count(*key)
    if keys.FEWEST_LINES * samples > len(table) or not table.tells_lines_apart(*key, *along):
        return False
    # A category beside a date of its own on every line makes no series.
    in_blocks = np.count_nonzero(np.diff(table.codes(*key))) < samples
    is_named = any(hints.is_id_name(name) or hints.is_period(name) for name in key)
    shares_times = 2 * table.count(*along) <= len(table)
    return bool(in_blocks or is_named or shares_times or _constants_within(table, key))


def _counts_years(table: Table, name: str) -> bool:
    """Return whether the column is a year, or a season such as 2020/21 rather than "wet"."""
    return hints.is_period(name) and bool(re.search(r"\d", str(table.columns[name][0])))
