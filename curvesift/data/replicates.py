"""Rows that are scans of one sample: find them, and make each sample one row."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from curvesift.data.chunks import load
from curvesift.data.columns import OBS, Column, as_labels
from curvesift.data.lookalikes import lookalikes
from curvesift.data.scans import disagreements
from curvesift.data.table import MIN_ROWS, Table
from curvesift.errors import InputError

AUTO = "auto"
# A label marks samples when this share of its repeats agree on the response: a few may be typos.
_AGREEING = 0.8
# And when unrelated rows would agree so often less than once in this many tables.
_ODDS_AGAINST_CHANCE = 1000
_MANY_SCANS = 50
# The spread of replicates is measured on this many scans.
_MOST_SCANS = 2_000


class Samples(NamedTuple):
    """Each row's sample, counted from 0; the label that says so, or None if the curves do."""

    codes: np.ndarray
    label: str | None


def find_samples(table: Table, replicates: str | None) -> Samples | None:
    """`replicates` is `AUTO`, None, or one of the table's labels."""
    if replicates is None:
        return None
    outcome = _combined(table.response, table.censored, table.exposure)
    if replicates != AUTO:
        return Samples(_named_samples(table, replicates, outcome), replicates)
    if outcome.max() + 1 == table.n_obs:
        return None
    labels: dict[str, np.ndarray] = {table.roles.group: table.group} if table.roles.group else {}
    labels |= table.labels | {c.name: c.values for c in table.columns if c.kind == "factor"}
    found = [
        Samples(_combined(codes, outcome), name)
        for name, values in labels.items()
        if name not in table.always and _marks_samples(codes := _codes(values), outcome)
        # Hundreds of rows under one label are a run or a batch; only `group=` says otherwise.
        if name == table.roles.group
        or np.bincount(codes).max() <= max(_MANY_SCANS, codes.size**0.5)
    ]
    if found:
        return min(found, key=lambda samples: samples.codes.max())
    codes = lookalikes(table.columns, table.levels, outcome)
    return Samples(codes, None) if MIN_ROWS <= codes.max() + 1 < table.n_obs else None


def _codes(values: np.ndarray) -> np.ndarray:
    """A row without a label is on its own."""
    codes = pd.factorize(values)[0]
    return pd.factorize(np.where(codes < 0, -1 - np.arange(codes.size), codes))[0]


def _combined(*keys: np.ndarray) -> np.ndarray:
    codes = np.zeros(len(keys[0]), dtype=int)
    for key in keys:
        codes = pd.factorize(codes * codes.size + pd.factorize(key)[0])[0]
    return codes


def _marks_samples(codes: np.ndarray, outcome: np.ndarray) -> bool:
    count = codes.max() + 1
    repeats, agreeing = codes.size - count, codes.size - _combined(codes, outcome).max() - 1
    # A few large levels are classes or doses, whose rows are separate samples.
    if count < max(MIN_ROWS, codes.size / count) or agreeing < max(1, _AGREEING * repeats):
        return False
    sizes = np.bincount(outcome)
    chance = np.sum(sizes * (sizes - 1.0)) / (codes.size * (codes.size - 1))
    # Of a rare event most rows agree anyway, so the agreement must also be far above that.
    surprise = bdtrc(agreeing - 1, repeats, chance)
    return (
        surprise < 1 / _ODDS_AGAINST_CHANCE
        and repeats - agreeing <= (1 - _AGREEING) * (1 - chance) * repeats
    )


def _named_samples(table: Table, name: str, outcome: np.ndarray) -> np.ndarray:
    codes = _codes(as_labels(pd.Series(table.labels[name])))
    first = np.unique(codes, return_index=True)[1][codes]
    if (differs := outcome != outcome[first]).any():
        row = int(np.argmax(differs))
        raise InputError(
            f"In {table.name_rows([first[row], row])}, {name!r} is the same but the response "
            f"{table.roles.response!r} is not. Correct it; or, if these are repeated measurements "
            f"with responses of their own, pass group={name!r} instead."
        )
    if codes.max() + 1 < MIN_ROWS:
        raise InputError(
            f"By {name!r} there are {codes.max() + 1} samples, and a fit needs at least "
            f"{MIN_ROWS}. Add samples."
        )
    return codes


def merge_samples(table: Table, samples: Samples, announce: bool) -> Table:
    """One row for each sample, with the mean of its scans."""
    codes, count = samples.codes, samples.codes.max() + 1
    if count == table.n_obs:
        return table
    columns = [column for column in table.columns if column.name != samples.label]
    if not columns:
        raise InputError("There is no covariate to select from. Add a curve or a scalar.")
    named = {column.name: column.values for column in table.columns if column.name == samples.label}
    scans = replace(table, columns=tuple(columns), labels=table.labels | named)
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    first = order[np.cumsum(sizes) - sizes]
    merged = scans.take(first, [_merge_column(column, order, sizes) for column in columns])
    weights = np.bincount(codes, table.weights) / sizes
    merged = replace(
        merged,
        weights=weights / weights.mean(),
        weight_unit=table.weight_unit * weights.mean(),
        time=np.bincount(codes, table.time) / sizes,
        scans=(scans, codes),
    )
    sign = "near-identical curves" if samples.label is None else f"the same {samples.label!r}"
    note = (
        f"The {table.n_obs:,} rows are scans of {count:,} samples: rows with {sign} and the same "
        f"{table.roles.response!r} were averaged, and count once. If they are separate samples, "
        "pass replicates=None."
    )
    notes = [note] * announce + disagreements(scans, codes, table.labels.get(samples.label or ""))
    if table.roles.group and (
        (merged.group[codes] != table.group).any() or np.bincount(merged.group).max() == 1
    ):
        notes += [
            f"The group {table.roles.group!r} is not used, as each sample is now one row."
        ] * (table.roles.group != OBS)
        ungrouped = replace(table.roles, group=None)
        merged = replace(merged, roles=ungrouped, group=0 * merged.group, group_labels=())
    return replace(merged, warnings=(*table.warnings, *notes))


def replicated_scans(table: Table) -> tuple[list[Column], np.ndarray] | None:
    """Of a merged table: some scans that have a replicate, in memory, and their samples."""
    if table.scans is None:
        return None
    scans, codes = table.scans
    rows = np.flatnonzero(np.bincount(codes)[codes] > 1)
    rows = np.sort(rows[np.argsort(codes[rows], kind="stable")][:_MOST_SCANS])
    return load(scans.take(rows).columns), np.unique(codes[rows], return_inverse=True)[1]


def within_samples(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Each row less the mean of its sample."""
    sums = np.zeros((codes.max() + 1, *values.shape[1:]))
    np.add.at(sums, codes, values)
    return values - (sums.T / np.bincount(codes)).T[codes]


def _merge_column(column: Column, order: np.ndarray, sizes: np.ndarray) -> Column:
    if column.kind == "factor":
        return replace(column, values=_commonest(column.values[order], sizes))
    if not column.is_lazy:
        return replace(column, values=_means(column.values[order], sizes))
    import dask.array as da

    # Chunks are cut between samples, so that each is averaged alone.
    parts = np.array_split(sizes, min(sizes.size, column.values.numblocks[0]))
    rows = column.values[order].rechunk((tuple(int(part.sum()) for part in parts), -1))
    blocks = [
        block.map_blocks(
            _means, part, chunks=(part.size, rows.shape[1]), dtype=float, meta=np.zeros((0, 0))
        )
        for block, part in zip(rows.blocks, parts, strict=True)
    ]
    return replace(column, values=da.concatenate(blocks))


def _means(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    values, starts = np.asarray(values, dtype=float), np.cumsum(sizes) - sizes
    seen = ~np.isnan(values)
    counts = np.add.reduceat(seen, starts, dtype=int)
    sums = np.add.reduceat(np.where(seen, values, 0.0), starts)
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def _commonest(labels: np.ndarray, sizes: np.ndarray) -> Any:
    frame = pd.DataFrame({"sample": np.repeat(np.arange(sizes.size), sizes), "label": labels})
    counts = frame.groupby(["sample", "label"]).size().sort_values(ascending=False, kind="stable")
    best = counts.reset_index().drop_duplicates("sample")
    merged = np.full(sizes.size, None, dtype=object)
    merged[best["sample"].to_numpy()] = best["label"].to_numpy()
    return merged
