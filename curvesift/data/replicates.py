"""Find rows that are repeated scans of one sample, and merge each sample into one row.

Laboratories often scan a sample several times and copy its one reference value to every scan. As
separate rows, the scans would make the fit far too sure. So before fitting, `find_samples` looks
for a label whose rows agree on the response, or else for near-identical curves (`lookalikes.py`).
`merge_samples` then averages each sample's scans.

The merged `Table` keeps the single scans, since their differences show the noise of the instrument.
Codes are integers from 0 that are equal for rows which belong together.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from curvesift.data.chunks import load
from curvesift.data.columns import OBS, Column, as_labels
from curvesift.data.lookalikes import lookalikes
from curvesift.data.table import MIN_ROWS, Table
from curvesift.errors import InputError, listing

AUTO = "auto"
# A label marks samples when this share of its repeats agree on the response: a few may be typos.
_AGREEING = 0.8
# And when unrelated rows would agree so often less than once in this many tables.
_ODDS_AGAINST_CHANCE = 1000
# A label with more rows than this in one level may be a batch rather than a sample.
_MANY_SCANS = 50
# The spread of replicates is measured on this many scans.
_MOST_SCANS = 2_000


class Samples(NamedTuple):
    """Each row's sample as a code, and the label that told it, or None if the curves did."""

    codes: np.ndarray
    label: str | None


def find_samples(table: Table, replicates: str | None) -> Samples | None:
    """Returns the sample of each row, or None if the rows are separate samples.

    `replicates` is the user's option: `AUTO` to search, None not to, or the name of a label.
    """
    if replicates is None:
        return None
    outcome = _combined(table.response, table.censored, table.exposure)
    if replicates != AUTO:
        return Samples(_named_samples(table, replicates, outcome), replicates)
    if outcome.max() + 1 == table.n_obs:
        return None
    labels: dict[str, np.ndarray] = {table.roles.group: table.group} if table.roles.group else {}
    labels |= table.labels | {c.name: c.values for c in table.columns if c.kind == "factor"}
    found = []
    for name, values in labels.items():
        if name in table.always or not _marks_samples(codes := _codes(values), outcome):
            continue
        # Hundreds of rows under one label are a run or a batch; only `group=` says otherwise.
        is_small = np.bincount(codes).max() <= max(_MANY_SCANS, codes.size**0.5)
        if is_small or name == table.roles.group:
            found.append(Samples(_combined(codes, outcome), name))
    if found:
        return min(found, key=lambda samples: samples.codes.max())
    codes = lookalikes(table.columns, table.levels, outcome)
    return Samples(codes, None) if MIN_ROWS <= codes.max() + 1 < table.n_obs else None


def _codes(values: np.ndarray) -> np.ndarray:
    """Returns a code for each row's label. A row without a label gets a code of its own."""
    codes = pd.factorize(values)[0]
    return pd.factorize(np.where(codes < 0, -1 - np.arange(codes.size), codes))[0]


def _combined(*keys: np.ndarray) -> np.ndarray:
    """Returns codes that are equal for rows which agree in all the `keys`."""
    codes = np.zeros(len(keys[0]), dtype=int)
    for key in keys:
        codes = pd.factorize(codes * codes.size + pd.factorize(key)[0])[0]
    return codes


def _marks_samples(codes: np.ndarray, outcome: np.ndarray) -> bool:
    """Whether rows with the same label nearly always have the same outcome, far beyond chance."""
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
    """Returns the codes of the label that the user named. Its rows must agree on the response."""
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
    """Returns a table with one row for each sample: the mean of its scans.

    A factor takes its commonest level. If `announce`, a warning says that rows were merged.
    """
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
    notes = [note] if announce else []
    notes += _disagreements(scans, codes, table.labels.get(samples.label or ""))
    # A group means nothing any more if it cuts across samples, or has one sample in each level.
    if table.roles.group and (
        (merged.group[codes] != table.group).any() or np.bincount(merged.group).max() == 1
    ):
        if table.roles.group != OBS:
            notes.append(
                f"The group {table.roles.group!r} is not used, as each sample is now one row."
            )
        ungrouped = replace(table.roles, group=None)
        merged = replace(merged, roles=ungrouped, group=0 * merged.group, group_labels=())
    return replace(merged, warnings=(*table.warnings, *notes))


def _disagreements(scans: Table, samples: np.ndarray, names: np.ndarray | None) -> list[str]:
    """Returns a warning for each factor that differs within a sample. `names` label the samples."""
    told = []
    for column in (column for column in scans.columns if column.kind == "factor"):
        differs = pd.Series(column.values).groupby(samples).nunique().to_numpy() > 1
        rows = np.unique(samples, return_index=True)[1][differs]
        if rows.size:
            where = (
                f"the sample in {scans.name_rows(rows)}" if names is None else listing(names[rows])
            )
            told.append(
                f"The scans of {where} disagree in {column.name!r}, and the commonest value was "
                f"taken. Correct them, or pass exclude={column.name!r}."
            )
    return told


def replicated_scans(table: Table) -> tuple[list[Column], np.ndarray] | None:
    """Returns some scans of samples that have several, as columns in memory, and their codes.

    It returns None if the table was not merged from scans.
    """
    if table.scans is None:
        return None
    scans, codes = table.scans
    rows = np.flatnonzero(np.bincount(codes)[codes] > 1)
    rows = np.sort(rows[np.argsort(codes[rows], kind="stable")][:_MOST_SCANS])
    return load(scans.take(rows).columns), np.unique(codes[rows], return_inverse=True)[1]


def within_samples(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Returns each row of `values` less the mean of the rows that have its code."""
    sums = np.zeros((codes.max() + 1, *values.shape[1:]))
    np.add.at(sums, codes, values)
    return values - (sums.T / np.bincount(codes)).T[codes]


def _merge_column(column: Column, order: np.ndarray, sizes: np.ndarray) -> Column:
    """Returns one row per sample. `order` sorts the scans into runs of these `sizes`."""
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
    """Returns the mean of each run of rows of these `sizes`, passing over missing values."""
    values, starts = np.asarray(values, dtype=float), np.cumsum(sizes) - sizes
    seen = ~np.isnan(values)
    counts = np.add.reduceat(seen, starts, dtype=int)
    sums = np.add.reduceat(np.where(seen, values, 0.0), starts)
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def _commonest(labels: np.ndarray, sizes: np.ndarray) -> Any:
    """Returns the commonest label in each run of rows of these `sizes`, or None if it has none."""
    frame = pd.DataFrame({"sample": np.repeat(np.arange(sizes.size), sizes), "label": labels})
    counts = frame.groupby(["sample", "label"]).size().sort_values(ascending=False, kind="stable")
    best = counts.reset_index().drop_duplicates("sample")
    merged = np.full(sizes.size, None, dtype=object)
    merged[best["sample"].to_numpy()] = best["label"].to_numpy()
    return merged
