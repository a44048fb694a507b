"""Choose the design that a program is fitted on: by the evidence, or by the paper's GCV."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax

from curvesift.design.menus import Menu
from curvesift.design.prepare import Preparer
from curvesift.design.requests import listening
from curvesift.design.shapes import SHAPE_PRIOR, SHAPES
from curvesift.design.sizes import BasisSize, read_sizes
from curvesift.design.terms.linear import SCALINGS
from curvesift.design.terms.term import Term
from curvesift.errors import InputError, ProgramError, unknown_name
from curvesift.families import family_named
from curvesift.inference.mean_field.engine import MeanField, run_mean_field
from curvesift.inference.posterior import Posterior
from curvesift.inference.problem import Problem
from curvesift.inference.reading.tracing import Program, check_support, nearest_family, trace_at
from curvesift.inference.settings import tails
from curvesift.inference.settings.displaced import displaced_curves
from curvesift.inference.settings.evidence import choose_expansions
from curvesift.inference.settings.gcv import elbow, generalised_cross_validation
from curvesift.inference.structured.search import Search
from curvesift.model import Model

# Those that the paper tries on sugar, and a number of subsets that bounds a climb's cost.
_PAPER_SIZES = (5, 6, 10, 12)
_BUDGET = 300


@dataclass
class Setup:
    """The chosen problem, with its terms and whatever was fitted to it while choosing.

    `displaced` names the curves that are left out only because some scalars are in.
    `pilot` is the search that chose the design, if one did.
    """

    problem: Problem
    terms: tuple[Term, ...]
    settings: dict[str, Any]
    search: Search | None = None
    mean_field: Posterior | None = None
    pilot: Search | None = None
    displaced: list[str] = field(default_factory=list)


class Chooser:
    """Runs the program once to hear what it asks of a design, and then finds it one."""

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
        # The default's first design, so that making it is seldom wasted.
        sketch = preparer.sketch(preparer.menus(self.fixed, self.sizes, "curve"))
        with jax.enable_x64(True), listening() as self.asked:
            trace = trace_at(program, sketch.design, sketch.y, {})
            self.family = family_named()
            if "y" in trace:
                check_support(trace["y"], preparer.table.roles.response)
                self.family = nearest_family(trace["y"])
        self._require_a_measurement()
        self.preparer.keep_rows |= not self.family.is_conjugate or self.family.freedom is not None
        self.shapes = tuple(
            shape
            for shape in SHAPES
            if shape in self.asked or ("auto" in self.asked and SHAPE_PRIOR[shape])
        )
        self.scaling = scaling if scaling != "auto" else "curve" if self.shapes else "paper"
        if self.shapes:
            # Of the structure that the final design will have, so that one probing serves both.
            sketch = preparer.sketch(self._menus(self.sizes))
        self.refusal: ProgramError | None = None
        try:
            Problem(program, sketch).verify()
        except ProgramError as refusal:
            self.refusal = refusal

    def _require_a_measurement(self) -> None:
        roles = self.preparer.table.roles
        for option in ("order", "weights"):
            if getattr(roles, option) is not None and not self.family.is_conjugate:
                raise InputError(
                    f"The option {option}= is for a measurement, not for the family "
                    f"{self.family.name!r}. Leave it out, or give rows that belong together a "
                    "group=."
                )

    @property
    def _judge(self) -> Program:
        """The program itself if it weighs forms as VEM can, and else the nearest default model."""
        if self.refusal is None and ("forms" in self.asked or not self.shapes):
            return self.program
        noise = "student" if self.family.freedom else "auto"
        effects = "flexible" if "bends" in self.asked else "linear"
        return Model(family=self.family.name, noise=noise, effects=effects)  # type: ignore[arg-type]

    def choose(self, mean_field: MeanField | None) -> Setup:
        """`mean_field` is the engine that will fit, if it is that one."""
        if self.shapes and not (mean_field and self.sizes):
            return self._by_evidence(self.sizes, mean_field is not None)
        longest = self._longest_free_grid()
        sizes = sorted({max(1, min(size, longest)) for size in self.sizes or _PAPER_SIZES})
        setups = {size: self._at(size) for size in sizes}
        if len(sizes) == 1:
            return setups[sizes[0]]
        if self.refusal or not (mean_field or setups[sizes[0]].problem.hierarchy.is_conjugate):
            return max(setups.values(), key=self._evidence)
        scores = {}
        for size, setup in setups.items():
            setup.mean_field = run_mean_field(mean_field or MeanField(), setup.problem, self.seed)
            scores[size] = generalised_cross_validation(setup.problem, setup.mean_field)
        chosen = setups[elbow(scores)]
        chosen.settings["gcv_by_n_basis"] = scores
        return chosen

    def _longest_free_grid(self) -> int:
        free = (c for name, c in self.preparer.curves.items() if name not in self.fixed)
        return max((int(curve.measured.sum()) for curve in free), default=0)

    def _at(self, size: int) -> Setup:
        if self.shapes:
            return self._by_evidence([size], True)
        return self._setup(self.preparer.menus(self.fixed, [size], self.scaling, ("local",)))

    def _evidence(self, setup: Setup) -> float:
        search = Search(Problem(self._judge, setup.problem.prepared), self.tick)
        search.seed_from_above()
        search.climb(_BUDGET)
        return search.log_total

    def _menus(self, sizes: Sequence[int] | None) -> list[Menu]:
        flexible = "bends" in self.asked
        return self.preparer.menus(self.fixed, sizes, self.scaling, self.shapes, flexible)

    def _by_evidence(self, sizes: Sequence[int] | None, is_mean_field: bool) -> Setup:
        def shop(is_heavy: bool) -> tuple[list[Menu], Search]:
            own = [replace(menu, taken=[]) for menu in offered]
            sketch = partial(self.preparer.sketch, is_heavy=is_heavy)
            return own, choose_expansions(self._judge, own, sketch, self.tick)

        offered = self._menus(sizes)
        menus, search = shop(False)
        # Student-t noise needs every row's columns, which data on Dask gives only when asked.
        may_be_heavy = "tails" in self.asked and self.preparer.keep_rows and not is_mean_field
        if may_be_heavy and tails.looks_heavy(search):
            heavy = shop(True)
            if heavy[1].log_total > search.log_total + tails.CLEAR:
                menus, search = heavy
        is_heavy = search.problem.design.noise.is_heavy
        is_narrow = is_mean_field or "forms" not in self.asked
        setup = self._setup([menu.narrowed() if is_narrow else menu for menu in menus], is_heavy)
        setup.pilot = search
        setup.displaced = displaced_curves(search, [menu.source for menu in menus])
        if is_narrow:
            return setup
        if (
            self._judge is self.program
            and setup.problem.prepared.statistics is search.problem.prepared.statistics
        ):
            setup.search = search
        elif self._judge is self.program:
            setup.search = Search(setup.problem, self.tick)
            best = search.components[search.best]
            setup.search.fit(best.subset, setup.search.best, best.starts)
        return setup

    def _setup(self, menus: Sequence[Menu], is_heavy: bool = False) -> Setup:
        prepared, terms = self.preparer.prepare(menus, is_heavy)
        curves = {m.source.name: m.best for m in menus if m.kind == "linear" and m.best[0].geometry}
        shapes = {name: shape for name, (_, shape) in curves.items()} if self.shapes else {}
        told = [
            shapes[m.source.name]
            for m in menus
            if m.chosen and m.kind == "linear" and m.source.name in shapes
        ]
        settings = {
            "n_basis": {name: offer.columns.shape[1] for name, (offer, _) in curves.items()},
            "scaling": self.scaling,
            "shape": max(self.shapes, key=(told or list(shapes.values())).count, default=None),
            "shapes": shapes,
            "corrected": [
                name
                for name, (offer, _) in curves.items()
                if offer.expansion.stored_as == "corrected"
            ],
            "gcv_by_n_basis": {},
        }
        return Setup(Problem(self.program, prepared), terms, settings)
