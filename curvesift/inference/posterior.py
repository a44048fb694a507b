"""What every engine is given, and what every engine returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import NamedTuple

import numpy as np

from curvesift.design.prepare import Prepared
from curvesift.errors import InputError
from curvesift.inference.hierarchy import Hierarchy
from curvesift.inference.reader import read_program
from curvesift.inference.tracing import Program
from curvesift.inference.verification import verify_reading
from curvesift.model import Model

# Variational draws are independent; they are laid out as chains because ArviZ expects some.
VARIATIONAL_CHAINS = 4


class Problem:
    """A program and one design of the data."""

    def __init__(self, program: Program, prepared: Prepared) -> None:
        self.program = program
        self.prepared = prepared
        self.design = prepared.design

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return self.read()

    def with_shape(self, shape: str) -> "Problem":
        other = Problem(self.program, self.prepared.with_shape(shape))
        if type(self.program) is Model and self.program.priors == "unit-free":
            # The shape is the whole of its map and no part of its priors: one reading serves all.
            stacked, layout = self.design.shape_maps[shape], self.hierarchy.layout
            maps = (stacked[layout.block(j), :size] for j, size in enumerate(self.design.sizes))
            other.hierarchy = replace(self.hierarchy, maps=tuple(maps))
        return other

    def read(self) -> Hierarchy:
        """The program as VEM and Gibbs see it. Raises `ProgramError` if they cannot."""
        hierarchy = read_program(self.program, self.design, self.prepared.y)
        verify_reading(self.program, hierarchy, self.design, self.prepared.y)
        return hierarchy


class Draws(NamedTuple):
    """Posterior draws as (chain, draw, ...), on the design's centred columns."""

    included: np.ndarray
    coefficients: np.ndarray
    intercept: np.ndarray
    sigma: np.ndarray | None = None
    group_effect: np.ndarray | None = None
    group_sd: np.ndarray | None = None


class Estimate(NamedTuple):
    """Point estimates on the design's centred columns."""

    coefficients: np.ndarray
    intercept: float
    noise_variance: float | None = None
    group_effect: np.ndarray | None = None
    group_variance: float | None = None


@dataclass
class Posterior:
    """An engine's answer. Draws and the guide are made only when asked for.

    Attributes:
        inclusion, inclusion_error: per covariate, its probability and Monte Carlo error.
        subsets: probable subsets, as covariate indices with a probability, most probable first.
        effective_parameters: the trace of the smoother matrix of a Gaussian fit.
        counted_parameters: what adjusted R² charges for.
        params: estimates of the program's `numpyro.param` sites.
        sites: a sampler's draws of the program's own sites.
    """

    method: str
    inclusion: np.ndarray
    inclusion_error: np.ndarray
    estimate: Estimate
    subsets: list[tuple[tuple[int, ...], float]]
    draw: Callable[[], Draws]
    converged: bool
    effective_parameters: float
    counted_parameters: float
    metrics: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    params: dict[str, np.ndarray] = field(default_factory=dict)
    make_guide: Callable[[], Program] | None = None
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)
    sites: dict[str, np.ndarray] = field(default_factory=dict)


def count_subsets(included: np.ndarray) -> list[tuple[tuple[int, ...], float]]:
    """The subsets among (chain, draw, covariate) indicators, most frequent first."""
    rows, counts = np.unique(included.reshape(-1, included.shape[-1]), axis=0, return_counts=True)
    return [
        (tuple(np.flatnonzero(rows[i]).tolist()), counts[i] / counts.sum())
        for i in np.argsort(-counts, kind="stable")
    ]


def as_chains(draws: Draws) -> Draws:
    """Lay out independent draws, given along the first axis, as chains."""
    shaped = (None if d is None else d.reshape(VARIATIONAL_CHAINS, -1, *d.shape[1:]) for d in draws)
    return Draws(*shaped)  # type: ignore[arg-type]


def require_counts(engine: object, **least: int) -> None:
    """Check that the named settings of an engine are whole numbers of at least some size."""
    for name, minimum in least.items():
        value = getattr(engine, name)
        if not isinstance(value, Integral) or value < minimum:
            raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def require_positive(engine: object, *names: str) -> None:
    for name in names:
        value = getattr(engine, name)
        if value is not None and not np.all((np.asarray(value) > 0) & np.isfinite(value)):
            raise InputError(f"{name} must be positive, not {value!r}.")


def require_conjugate(hierarchy: Hierarchy, method: str) -> None:
    if not hierarchy.is_conjugate:
        what = "random intercepts" if hierarchy.groups else f"the {hierarchy.family.name} family"
        raise InputError(f'The method "{method}" cannot fit {what}. Use "vem" or "nuts".')
