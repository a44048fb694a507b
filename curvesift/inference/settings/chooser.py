"""Choose a fit's basis size, scaling and shape prior: by the evidence, or by the paper's GCV."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import jax
import numpy as np

from curvesift.design.prepare import Prepared, Preparer
from curvesift.design.shapes import SHAPES
from curvesift.design.sizes import BasisSize, read_sizes
from curvesift.design.terms.linear import SCALINGS
from curvesift.errors import ProgramError, unknown_name
from curvesift.families import family_named
from curvesift.inference.mean_field.engine import MeanField, run_mean_field
from curvesift.inference.posterior import Posterior
from curvesift.inference.problem import Problem
from curvesift.inference.reading.tracing import Program, check_support, nearest_family, trace_at
from curvesift.inference.settings.evidence import Contest
from curvesift.inference.settings.gcv import elbow, generalised_cross_validation
from curvesift.inference.structured.search import Search
from curvesift.model import Model

_AUTOMATIC_SIZES = (14, 28, 56, 112)
_PAPER_SIZES = (5, 6, 10, 12)


@dataclass
class Choice:
    """The chosen problem, with whatever was already fitted to it while choosing."""

    problem: Problem
    search: Search | None = None
    mean_field: Posterior | None = None
    scores: dict[int, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Chooser:
    """Tries settings with the program itself or, if VEM cannot read it, with the default model."""

    def __init__(
        self,
        program: Program,
        preparer: Preparer,
        n_basis: BasisSize,
        scaling: str,
        seed: int,
        tick: Callable[[], object],
    ) -> None:
        self.program, self.preparer, self.seed, self.tick = program, preparer, seed, tick
        self.fixed, self.sizes = read_sizes(n_basis, preparer.curves)
        if scaling not in ("auto", *SCALINGS):
            raise unknown_name(scaling, ("auto", *SCALINGS), "scaling")
        self.refusal: ProgramError | None = None
        self.judge, self.shapes = self._inspect()
        automatic = ("curve", "pointwise") if self.shapes else ("paper",)
        self.scalings = automatic if scaling == "auto" else (scaling,)
        if not preparer.curves:
            self.scalings, self.shapes = self.scalings[:1], self.shapes[:1]

    def _inspect(self) -> tuple[Program, tuple[str, ...]]:
        """The program that judges settings, and the shape priors to try: none if it uses none."""
        program = self.program
        prepared = self.preparer.sketch(_PAPER_SIZES[0])
        with jax.enable_x64(True):
            trace = trace_at(program, prepared.design, prepared.y, {})
            shapes = tuple(shape for shape in SHAPES if _uses_shape(program, prepared, shape))
            family = family_named()
            if "y" in trace:
                check_support(trace["y"], self.preparer.table.roles.response)
                family = nearest_family(trace["y"])
        self.preparer.keep_rows |= not family.is_conjugate
        try:
            Problem(program, prepared).read()
        except ProgramError as refusal:
            self.refusal = refusal
            return Model(family=family.name), shapes
        return program, shapes

    def _prepare(self, size: int, scaling: str) -> Prepared:
        sizes = dict.fromkeys(self.preparer.curves, size) | self.fixed
        return self.preparer.prepare(sizes, scaling)

    def choose(self, mean_field: MeanField | None) -> Choice:
        """`mean_field` is the engine that will fit, if it is that one."""
        if self.shapes and not (mean_field and self.sizes):
            return self._by_evidence(self.sizes)
        sizes = self.sizes or _PAPER_SIZES
        longest = self._longest_free_grid()
        sizes = sorted({max(1, min(size, longest)) for size in sizes})
        if len(sizes) == 1:
            return self._at(sizes[0])
        if self.judge is not self.program or self.preparer.table.group_labels:
            return self._by_evidence(sizes)
        choices = {size: self._at(size) for size in sizes}
        if not (mean_field or choices[sizes[0]].problem.hierarchy.is_conjugate):
            return self._by_evidence(sizes)
        scores = {}
        for size, choice in choices.items():
            choice.mean_field = run_mean_field(mean_field or MeanField(), choice.problem, self.seed)
            scores[size] = generalised_cross_validation(choice.problem, choice.mean_field)
        return replace(choices[elbow(scores)], scores=scores)

    def _longest_free_grid(self) -> int:
        free = (c for name, c in self.preparer.curves.items() if name not in self.fixed)
        return max((int(curve.measured.sum()) for curve in free), default=0)

    def _at(self, size: int) -> Choice:
        if self.shapes:
            return self._by_evidence([size])
        return Choice(Problem(self.program, self._prepare(size, self.scalings[0])))

    def _by_evidence(self, sizes: Sequence[int] | None) -> Choice:
        longest = self._longest_free_grid()
        useful = _AUTOMATIC_SIZES[: 1 + sum(size < longest for size in _AUTOMATIC_SIZES)]
        contest = Contest(self.judge, self._prepare, self.preparer.preview, self.tick)
        search, warnings = contest.run(
            sizes or useful, self.scalings, self.shapes or SHAPES[-1:], doubling=not sizes
        )
        if self.judge is not self.program:
            return Choice(Problem(self.program, search.problem.prepared), warnings=warnings)
        return Choice(search.problem, search, warnings=warnings)


def _uses_shape(program: Program, prepared: Prepared, shape: str) -> bool:
    """Whether the coefficients change when that shape's map does."""
    design = prepared.with_shape(shape).design
    doubled = replace(design, shape_maps=design.shape_maps | {shape: 2 * design.shape_maps[shape]})
    traces = (trace_at(program, each, prepared.y, {}) for each in (design, doubled))
    return not np.array_equal(*(t.get("coefficients", {}).get("value", 0) for t in traces))
