"""The ways to turn a variable into columns of the design matrix, with one file for each.

A basis is one such way, such as 28 splines or a kernel. Once it has been learnt from the fitted
rows it is an `Expansion`, which gives the columns of any rows and can be saved. A kind of term,
such as a bend or a drift, says which bases the term may have (see `terms/kinds.py`).

This file lists all expansions and all kinds. A saved fit is loaded through it, so nothing that it
imports may import JAX.
"""

from typing import Any, Literal

from curvesift.terms.bases import bend, between, corrected, kernels, linear, product, rhythm, rows
from curvesift.terms.expansion import Expansion
from curvesift.terms.kinds import CovariateKind, RowKind

_EXPANSIONS: tuple[type[Expansion], ...] = (
    linear.Linear,
    corrected.Corrected,
    bend.Bend,
    product.Product,
    rhythm.Rhythm,
    rows.Batches,
    rows.Trend,
    kernels.Drift,
    kernels.Cycle,
    kernels.Wave,
    kernels.Field,
    between.LabelMeans,
)
_KINDS: tuple[CovariateKind | RowKind, ...] = (
    bend.BEND,
    rhythm.RHYTHM,
    rows.BATCH,
    rows.TREND,
    kernels.DRIFT,
    kernels.SEASON,
    kernels.TIME_OF_DAY,
    kernels.PLACE,
    between.BETWEEN,
    between.MATCHED,
)

KINDS = {kind.name: kind for kind in _KINDS}
COVARIATE_KINDS = {kind.name: kind for kind in _KINDS if isinstance(kind, CovariateKind)}


def row_kinds(reads: Literal["time", "label", "place"]) -> dict[str, RowKind]:
    """Returns, by name, the kinds of term built on a time, a label or the place of the rows."""
    return {kind.name: kind for kind in _KINDS if isinstance(kind, RowKind) and kind.reads == reads}


def restore_expansion(description: dict[str, Any]) -> Expansion:
    """Rebuild an expansion from what its `describe` returned, with its `stored_as` under "type"."""
    by_type = {expansion.stored_as: expansion for expansion in _EXPANSIONS}
    return by_type[description["type"]].restore(description)
