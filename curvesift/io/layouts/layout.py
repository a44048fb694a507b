"""Deciding whether a table is wide, long or transposed, and which columns are its id."""

import numpy as np

from curvesift.data.notices import note, warn
from curvesift.errors import InputError, listing
from curvesift.io.layouts import keys, long, transposed, wide
from curvesift.io.tables import roles, times
from curvesift.io.tables.assembly import Piece, is_unique_id
from curvesift.io.tables.table import Table, fold

# The id and argument of a long table stand at its left.
_COLUMNS_SEARCHED = 12
# In a shorter table, values repeat by chance.
_FEWEST_ROWS = 12


def _repeats(table: Table, name: str) -> bool:
    return table.count(name) < len(table)


def _is_shared_by(table: Table, id_name: str, name: str) -> bool:
    """Whether every id runs through the same few values of the column, once each."""
    is_long = len(table) >= 3 * table.count(id_name)
    return is_long and table.count(id_name, name) == len(table) >= 2 * table.count(name)


def _detect_argument(table: Table, id_name: str) -> str | None:
    ranks = {}
    for name in table.columns:
        if table.count(id_name, name) == table.count(id_name) or roles.is_counter_name(name):
            continue
        if rank := roles.argument_rank(name):
            ranks[name] = rank
        elif _is_shared_by(table, id_name, name):
            ranks[name] = 0
    best = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) > 1 and set(best) & set(times.date_columns(table)):
        # Beside dates, a "t" with fractions is a temperature.
        best = [name for name in best if roles.is_discrete(table, name)]
    if not best:
        best = [name for name in times.date_columns(table) if _is_series(table, id_name, name)]
        ranks = dict.fromkeys(best, 1)
    is_text = best and table.kind(best[0]) == "O" and best[0] not in times.date_columns(table)
    if len(best) > 1 or (is_text and ranks[best[0]] == 0):
        raise InputError(
            f"{table.source} looks like a long table, as {id_name!r} repeats. Pass argument= to "
            f"say which column is the grid: {listing(best)}."
        )
    return best[0] if best else None


def _is_series(table: Table, id_name: str, name: str) -> bool:
    return len(table) >= 3 * table.count(id_name) and table.tells_lines_apart(id_name, name)


def _detect_long_id(table: Table, argument: str | None) -> str | None:
    """The id of a long table, where no column is named like one."""
    arguments = [argument] if argument else [n for n in table.columns if roles.argument_rank(n) > 1]
    found = []
    for name in table.columns:
        if name in arguments or table.kind(name) == "?" or roles.is_measured(table.values(name)):
            continue
        if (2 if argument else 3) * table.count(name) <= len(table) and any(
            table.tells_lines_apart(name, other) and (argument or _repeats(table, other))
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


def _long_id(table: Table, candidates: list[str], argument: str | None) -> str | None:
    repeating = [name for name in candidates if _repeats(table, name)]
    if repeating:
        # A patient's id tells more rows apart than the id of the clinic does.
        return max(repeating, key=table.count)
    if any(map(roles.is_id_name, candidates)):
        return None
    return _detect_long_id(table, argument)


def _sample_columns(
    table: Table, known: tuple[str, ...], candidates: list[str], argument: str | None
) -> tuple[str, ...]:
    """The columns that together name a sample of a long table; none if it is not long."""
    if known and table.count(*known) == len(table):
        return ()
    base, doubt = known, None
    if not known:
        try:
            single = _long_id(table, [name for name in candidates if name != argument], argument)
        except InputError as error:
            single, doubt = None, error
        if single is None and any(map(roles.is_id_name, candidates)):
            return ()
        base = (single,) if single else ()
    found = keys.find_samples(table, base, argument, may_split=not known)
    if found is None and doubt:
        raise doubt
    if found and not base and len(found) == 2:
        # If one of the two has a response to itself, the other may name its curves.
        base = next(((name,) for name in found if keys.constants_within(table, (name,))), ())
    return found if found and (not base or _splits_rightly(table, base, found)) else base


def _splits_rightly(table: Table, base: tuple[str, ...], found: tuple[str, ...]) -> bool:
    """Whether the added columns name samples, rather than curves that are stacked."""
    added = [name for name in found if name not in base]
    if not added or any(map(keys.is_period, added)):
        return True
    axes = [name for name in table.columns if roles.argument_rank(name) and name not in found]
    if any(table.tells_lines_apart(*base, name) for name in axes):
        return False
    is_coded = roles.are_codes(table.labels(added[0])) and not roles.is_id_name(added[0])
    may_name_curves = table.kind(added[0]) == "O" or is_coded
    if len(added) > 1 or not may_name_curves or keys.is_occasion(added[0]):
        return True
    gained = keys.constants_within(table, found) - keys.constants_within(table, base)
    return bool(gained - keys.constants_within(table, added))


def _repetitions(table: Table, parts: tuple[str, ...], argument: str | None) -> tuple[str, ...]:
    """The columns that number a sample's strides or batches, of which each is stretched alone."""
    named = [name for name in table.columns if keys.is_occasion(name) or fold(name) == "cycle"]
    n_samples = table.count(*parts)
    return tuple(
        name
        for name in named
        if name != argument and n_samples < table.count(*parts, name) <= len(table) / 3
    )


def _read_if_long(
    table: Table, known: tuple[str, ...], candidates: list[str], argument: str | None
) -> Piece | None:
    if argument and argument in known:
        raise InputError(f"{argument!r} cannot be both the id and the argument.")
    parts = _sample_columns(table, known, candidates, argument)
    if not parts:
        return None
    if table.options.align == "cycle":
        parts += _repetitions(table, parts, argument)
    id_name = keys.add_id(table, parts)
    argument = times.combine_parts(table, id_name, argument) or _detect_argument(table, id_name)
    if argument is None:
        return None
    if known and parts != known:
        warn(
            f"{table.source} holds several series for one {keys.id_name(known)!r}, so each "
            f"{id_name!r} was read as a sample."
        )
    if table.folder:
        note(f"{table.source}: each file or spectrum is a sample, along {argument!r}.")
    else:
        note(f"{table.source}: a row for each {id_name!r} and {argument!r}.", "long")
    return Piece(long.read_long(table, id_name, argument), table.source, id_name, parts=parts)


def _comes_in_runs(table: Table, name: str) -> bool:
    """Whether a measurement is copied down the lines, as a sample's response is."""
    if table.kind(name) != "f" or not roles.is_measured(table.values(name)):
        return False
    runs = 1 + int(np.count_nonzero(np.diff(table.codes(name))))
    return 5 <= table.count(name) <= runs <= min(len(table) / 3, 1.2 * table.count(name))


def _warn_if_it_looks_long(table: Table) -> None:
    names = list(table.columns)[:_COLUMNS_SEARCHED]
    if len(table) < _FEWEST_ROWS:
        return
    signs = [name for name in names if roles.argument_rank(name) == 2]
    signs = [name for name in signs if 3 <= table.count(name) <= len(table) / 2]
    signs += [name for name in names if _comes_in_runs(table, name)]
    signs += [b for a in names[:3] for b in names if _is_shared_by(table, a, b)]
    if signs:
        warn(
            f"{table.source} has no curve and each line was read as a sample, though "
            f"{signs[0]!r} repeats as in a long table. If so, pass id= with the columns that name "
            "a sample, and argument= with the column of the grid."
        )


def understand(table: Table, known: tuple[str, ...] = ()) -> Piece:
    """The table as a Dataset. `known` are the columns of the id, if that is already known."""
    piece = _understand(table, known)
    piece.is_sheet = table.is_sheet
    return piece


def _understand(table: Table, known: tuple[str, ...]) -> Piece:
    argument = table.argument or table.find(table.options.argument)
    candidates = list(known) or roles.id_candidates(table)
    turned = transposed.with_grid_first(table, argument)
    has_id = known or any(roles.is_id_name(name) for name in table.columns if name != argument)
    if not has_id and not table.arrays and transposed.is_transposed(turned, argument):
        first, label = next(iter(turned.columns)), table.options.id or "sample"
        note(f"{table.source}: a column for each sample, along {first!r}.", "transposed")
        return Piece(transposed.read_transposed(turned, first, label), table.source, label)
    has_curves = bool(table.arrays or wide.find_curves(table, candidates))
    if argument or not has_curves:
        wide.refuse_missing_header(table, list(table.columns))
        if piece := _read_if_long(table, known, candidates, argument):
            return piece
    if len(known) > 1:
        candidates = [keys.add_id(table, known)]
    unique = [name for name in candidates if is_unique_id(table.labels(name))]
    id_name = next(iter(unique or candidates), None)
    if not (has_curves or len(known) > 1 or (unique and (known or roles.is_id_name(unique[0])))):
        _warn_if_it_looks_long(table)
    named = f"named by {id_name!r}" if id_name else "with no id"
    note(f"{table.source}: a row for each sample, {named}.", f"wide, {named}")
    return Piece(wide.read_wide(table, id_name), table.source, id_name, parts=known)
