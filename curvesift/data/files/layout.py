"""Deciding whether a table is wide, long or transposed, and which column is its id."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.files import long, roles, wide
from curvesift.data.files.assembly import is_unique_id
from curvesift.data.files.options import warn
from curvesift.data.files.table import Table
from curvesift.errors import InputError, listing


@dataclass
class Piece:
    """What one table or file holds; `id_name` is the coordinate to join it by."""

    data: xr.Dataset
    source: str
    id_name: str | None
    is_sheet: bool = False


def _codes(table: Table, name: str) -> np.ndarray:
    column = table.columns[name]
    return pd.factorize(column.astype(object) if column.dtype.kind == "T" else column)[0] + 1


def _count(*codes: np.ndarray) -> int:
    """The number of distinct values of one column, or of pairs from two."""
    return len(pd.unique(codes[0] * (len(codes[0]) + 1) + codes[-1]))


def _repeats(table: Table, name: str) -> bool:
    codes = _codes(table, name)
    return _count(codes) < len(table)


def _detect_argument(table: Table, id_name: str) -> str | None:
    ids = _codes(table, id_name)
    n_ids = _count(ids)
    ranks = {}
    for name in table.columns:
        codes = _codes(table, name)
        pairs = _count(ids, codes)
        if pairs == n_ids or roles.is_counter_name(name):
            continue
        shared_by_ids = pairs == len(table) >= 2 * _count(codes) and len(table) >= 3 * n_ids
        if rank := roles.argument_rank(name):
            ranks[name] = rank
        elif shared_by_ids:
            ranks[name] = 0
    best = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) > 1 or (best and ranks[best[0]] == 0 and table.kind(best[0]) == "O"):
        raise InputError(
            f"{table.source} looks like a long table, as {id_name!r} repeats. Pass argument= to "
            f"say which column is the grid: {listing(best)}."
        )
    return best[0] if best else None


def _detect_long_id(table: Table, argument: str | None) -> str | None:
    """The id of a long table, where no column is named like one."""
    arguments = [argument] if argument else [n for n in table.columns if roles.argument_rank(n) > 1]
    found = []
    for name in table.columns:
        if name in arguments or table.kind(name) == "?" or roles.is_measured(table.values(name)):
            continue
        codes = _codes(table, name)
        if (2 if argument else 3) * _count(codes) <= len(table) and any(
            _count(codes, _codes(table, other)) >= 0.98 * len(table)
            and (argument or _repeats(table, other))
            for other in arguments
        ):
            found.append(name)
    if found and found[0] == next(name for name in table.columns if name not in arguments):
        return found[0]
    texts = [name for name in found if table.kind(name) == "O"]
    if len(texts or found) == 1:
        return (texts or found)[0]
    if found or (argument and _repeats(table, argument)):
        raise InputError(
            f"{table.source} looks like a long table. Pass id= to say which column names the "
            f"samples: {listing(found or table.columns)}."
        )
    return None


def _transposed_argument(table: Table, argument: str | None) -> str | None:
    """The first column, if it is a grid and every other column a sample."""
    first, *others = table.columns
    if not others or len(table) < 3 or any(table.kind(name) == "O" for name in others):
        return None
    if argument == first or (argument is None and roles.is_spectral_name(first)):
        return first if 10 * _count(_codes(table, first)) > 9 * len(table) else None
    if roles.argument_rank(first) == 2 and table.kind(first) == "f" and len(table) >= 5:
        steps = np.diff(table.values(first))
        if steps[0] and np.allclose(steps, steps[0]):
            warn(
                f"{table.source} was read as one sample a row. If its samples are columns, "
                f"pass argument={first!r}."
            )
    return None


def _long_id(table: Table, candidates: list[str], argument: str | None) -> str | None:
    repeating = [name for name in candidates if _repeats(table, name)]
    if len(repeating) > 1:
        # A patient's id tells more rows apart than the id of the clinic does.
        return max(repeating, key=lambda name: _count(_codes(table, name)))
    if repeating:
        return repeating[0]
    if any(map(roles.is_id_name, candidates)):
        return None
    return _detect_long_id(table, argument)


def understand(table: Table, id_name: str | None) -> Piece:
    """The table as a Dataset. `id_name` is the id column, if that is already known."""
    argument = table.find(table.options.argument)
    candidates = [id_name] if id_name else roles.id_candidates(table)
    has_id = id_name or any(map(roles.is_id_name, table.columns))
    if not has_id and (grid := _transposed_argument(table, argument)):
        id_name = table.options.id or "sample"
        data = long.read_transposed(table, grid, id_name)
        return Piece(data, table.source, id_name, table.is_sheet)
    if argument or not wide.find_curves(table, candidates):
        wide.refuse_missing_header(table, list(table.columns))
        long_id = id_name or _long_id(table, [c for c in candidates if c != argument], argument)
        if long_id is not None and long_id == argument:
            raise InputError(f"{argument!r} cannot be both the id and the argument.")
        is_long = long_id is not None and _repeats(table, long_id)
        if long_id and is_long and (argument := argument or _detect_argument(table, long_id)):
            data = long.read_long(table, long_id, argument)
            return Piece(data, table.source, long_id, table.is_sheet)
    unique = [name for name in candidates if is_unique_id(table.labels(name))]
    id_name = next(iter(unique or candidates), None)
    return Piece(wide.read_wide(table, id_name), table.source, id_name, table.is_sheet)
