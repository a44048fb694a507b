"""Choose the design that a program is fitted on: by the evidence, or by the paper's GCV."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax

from curvesift.data.labels import possible_batches, possible_times
from curvesift.errors import InputError, ProgramError, unknown_name
from curvesift.infer.choosing.bases import propose_bases
from curvesift.infer.choosing.candidates import Candidate, Fitter
from curvesift.infer.choosing.displaced import displaced_curves
from curvesift.infer.choosing.further_terms import propose_bends, propose_screened
from curvesift.infer.choosing.gcv import elbow, generalised_cross_validation
from curvesift.infer.choosing.loop import Proposer, choose
from curvesift.infer.choosing.rows import (
    propose_batches,
    propose_heavy_tails,
    propose_transforms,
)
from curvesift.infer.paper.engine import MeanField, run_mean_field
from curvesift.infer.posterior import Posterior
from curvesift.infer.problem import Problem
from curvesift.infer.vem.joint import Joint
from curvesift.infer.vem.streaming import can_stream, streamed_fit
from curvesift.infer.vem.sweeps import Component, settle, start
from curvesift.model.families import family_named
from curvesift.model.reading.tracing import Program, check_support, nearest_family, trace_at
from curvesift.terms.alternatives import Alternatives
from curvesift.terms.bases.corrected import Corrected
from curvesift.terms.bases.linear import SCALINGS
from curvesift.terms.choices import Choices
from curvesift.terms.prepare import Prepared, Preparer
from curvesift.terms.shapes import SHAPE_PRIOR, SHAPES
from curvesift.terms.sizes import BasisSize, read_sizes
from curvesift.terms.term import Term

# Those that the paper tries on sugar.
_PAPER_SIZES = (5, 6, 10, 12)
# Gibbs is given every basis while the design stays this narrow: its draws then take about 100 MB.
_EXHAUSTIVE_COLUMNS = 3_000


@dataclass
class Setup:
    """The chosen problem, with its terms and whatever was fitted to it while choosing.

    `displaced` names the curves that are left out only because some scalars are in.
    `pilot` is VEM's first component on the rows that the bases were chosen on, and `fitted` that
    on the problem's own design, if choosing has made it.
    `has_dropped` says that some flexible terms were left out, as they did not carry over.
    """

    problem: Problem
    terms: tuple[Term, ...]
    settings: dict[str, Any]
    fitted: Component | None = None
    mean_field: Posterior | None = None
    pilot: Component | None = None
    displaced: list[str] = field(default_factory=list)
    is_flexible: bool = False
    has_dropped: bool = False


class OpenRoles(NamedTuple):
    """Whether the evidence is to choose the group and the time; and any further groups named."""

    group: bool
    order: bool
    crossed: Sequence[str] = ()


class Chooser:
    """Traces the program to learn which terms, shapes and noise it needs, and builds them."""

    def __init__(
        self,
        program: Program,
        preparer: Preparer,
        n_basis: BasisSize,
        scaling: str,
        seed: int,
        tick: Callable[[], object],
        open_roles: OpenRoles,
    ) -> None:
        self.program, self.preparer, self.seed, self.tick = program, preparer, seed, tick
        self.fixed, self.sizes = read_sizes(n_basis, preparer.curves)
        if scaling not in ("auto", *SCALINGS):
            raise unknown_name(scaling, ("auto", *SCALINGS), "scaling")
        # The default's first design, so that making it is seldom wasted.
        first = preparer.on_sample(preparer.alternatives(self.fixed, self.sizes, "curve"))
        with jax.enable_x64(True):
            trace = trace_at(program, first.design, first.y, {})
            self.family, self.allowed = family_named(), Choices.in_trace(trace)
            if "y" in trace:
                check_support(trace["y"], preparer.table.roles.response)
                self.family = nearest_family(trace["y"])
        self._read_roles(open_roles)
        self.transforms = {n: p for n, p in self.allowed.transforms.items() if n != "none"}
        if self.transforms and "none" not in self.allowed.transforms:
            preparer.take_transform(self.transforms.popitem()[0])
        self.preparer.keep_rows |= not self.family.is_conjugate
        self.shapes = tuple(
            shape
            for shape in SHAPES
            if shape in self.allowed.shapes
            or ("auto" in self.allowed.shapes and SHAPE_PRIOR[shape])
        )
        self.scaling = scaling if scaling != "auto" else "curve" if self.shapes else "paper"
        if self.shapes or preparer.is_serial:
            # Of the structure that the final design will have, so that one probing serves both.
            first = preparer.on_sample(self._alternatives(self.sizes))
        if preparer.is_serial and self.times and not _has_site(program, first, "rho"):
            # Its predictor drifts, but its own likelihood has no correlated noise.
            preparer.is_serial = False
            first = preparer.on_sample(self._alternatives(self.sizes))
        self.refusal: ProgramError | None = None
        self._readable, self._first = program, Problem(program, first)
        try:
            self._first.verify()
        except ProgramError as refusal:
            # NUTS may still fit it, on the design that suits the default model.
            self.refusal = refusal
            self._readable = self._first.nearest_model if "y" in trace else program

    def _read_roles(self, open_roles: OpenRoles) -> None:
        """Only a program that asks for batches or drift gets them. Others get what was named."""
        table, has_drift = self.preparer.table, "drift" in self.allowed.terms
        roles = table.roles
        for option in ["weights"] + ["order"] * (not has_drift):
            if getattr(roles, option) is not None and not self.family.is_conjugate:
                raise InputError(
                    f"The option {option}= is for a measurement, not for the family "
                    f"{self.family.name!r}. Leave it out, or give rows that belong together a "
                    "group=."
                )
        if open_roles.crossed and "batch" not in self.allowed.terms:
            raise InputError("This model takes one group. Name a single label, or use cs.Model().")
        self.preparer.is_serial = roles.order is not None and self.family.is_conjugate
        self.times = [roles.order] if has_drift and roles.order else []
        self.times += possible_times(table) if has_drift and open_roles.order else []
        self.labels = possible_batches(table) if self.allowed.labels and open_roles.group else []
        self.crossed = list(open_roles.crossed)

    def choose(self, mean_field: MeanField | None, is_exhaustive: bool = False) -> Setup:
        """`mean_field` is the engine that will fit, if it is that one.

        An exhaustive design also holds the bases that the evidence would leave out.
        """
        if self.shapes and not (mean_field and self.sizes):
            return self._by_evidence(self.sizes, mean_field is not None, is_exhaustive)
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
        return self._setup(self.preparer.alternatives(self.fixed, [size], self.scaling, ("local",)))

    def _joint(self, prepared: Prepared) -> Joint:
        return Joint(Problem(self._readable, prepared, self._first).priors, prepared, self.tick)

    def _evidence(self, setup: Setup) -> float:
        problem = setup.problem
        if self.refusal is not None:
            return settle(start(self._joint(problem.prepared))).log_evidence
        return settle(start(Joint(problem.hierarchy, problem.prepared, self.tick))).log_evidence

    def _alternatives(self, sizes: Sequence[int] | None) -> list[Alternatives]:
        shapes = self.shapes or SHAPES[:1]
        own = self.preparer.alternatives(
            self.fixed, sizes, self.scaling, shapes, self.allowed.terms
        )
        return own + self.preparer.of_rows(self.times, self.crossed)

    def _proposers(self, bends: list[Alternatives], is_mean_field: bool) -> list[Proposer]:
        """The plainest first, or a nonlinear term could take the place of a finer basis."""
        proposers: list[Proposer] = [partial(propose_bases, False)]
        if self.labels:
            chance = self.allowed.labels["group"]
            proposers.append(partial(propose_batches, self.preparer, self.labels, chance))
        if "bend" in self.allowed.terms:
            proposers += [
                partial(propose_bases, True),
                partial(propose_screened, self.preparer.screen, self.allowed.terms),
                partial(propose_bends, bends),
            ]
        if self.transforms and self.preparer.measured.min() > 0:
            proposers.append(partial(propose_transforms, self.transforms))
        if self.allowed.noise and not is_mean_field:
            proposers.append(partial(propose_heavy_tails, self.allowed.noise["student"]))
        return proposers

    def _by_evidence(
        self, sizes: Sequence[int] | None, is_mean_field: bool, is_exhaustive: bool = False
    ) -> Setup:
        offered = self._alternatives(sizes)
        first, bends = ([t for t in offered if bool(t.parents) == late] for late in (False, True))
        proposers = self._proposers(bends, is_mean_field)
        chosen, has_dropped = choose(first, proposers, Fitter(self.preparer, self._joint))
        terms, q = self._take(chosen), chosen.q
        weighs_forms = bool(self.allowed.bases) and not is_mean_field
        if not weighs_forms:
            terms = [term.narrowed() for term in terms]
        elif is_exhaustive:
            _hold_every_basis(terms)
        is_final = weighs_forms and not is_exhaustive and self.refusal is None
        streams = is_final and self._streams(q.joint)
        setup = self._setup(terms, chosen.rows.is_heavy, streams)
        setup.pilot, setup.has_dropped = q, has_dropped
        setup.displaced = displaced_curves(q, [term.source for term in terms])
        prepared, table = setup.problem.prepared, self.preparer.table
        if streams:
            matrix = self.preparer.all_rows(prepared, setup.terms)
            setup.fitted = streamed_fit(setup.problem.priors, prepared, table, matrix, q)
        elif is_final and table.n_obs > chosen.table.n_obs:
            setup.fitted = settle(start(self._joint(prepared), q.sites, q.log_factors))
        elif is_final:
            setup.fitted = q
        return setup

    def _take(self, chosen: Candidate) -> list[Alternatives]:
        """Give all rows the chosen group and transform. Returns the terms with their best forms."""
        if chosen.rows.group is not None:
            self.preparer.take_group(chosen.rows.group)
            self.labels = []
        if chosen.rows.transform is not None:
            self.preparer.take_transform(chosen.rows.transform)
            self.transforms = {}
        terms = list(map(replace, chosen.terms))
        for term, (basis, form) in chosen.likeliest_forms.items():
            terms[term].chosen = basis, SHAPES[form % len(SHAPES)]
        return terms

    def _streams(self, joint: Joint) -> bool:
        """Whether noise that needs the rows can have them a chunk at a time."""
        hierarchy, design = joint.hierarchy, joint.prepared.design
        # Under Student-t noise a group's intercept moves its rows' weights, as a coefficient does.
        count = design.n_columns + design.n_groups * bool(hierarchy.family.freedom)
        needs_rows = hierarchy.family.is_conjugate and not hierarchy.is_conjugate
        return needs_rows and can_stream(self.preparer.table.n_obs, count)

    def _setup(
        self, alternatives: Sequence[Alternatives], is_heavy: bool = False, streams: bool = False
    ) -> Setup:
        roles = self.preparer.table.roles
        by_row = is_heavy or self.family.freedom or roles.group or roles.order or roles.weights
        self.preparer.keep_rows |= bool(by_row) and not streams
        prepared, terms = self.preparer.prepare(alternatives, is_heavy)
        curves = [t for t in alternatives if t.kind == "linear" and t.source.has_points]
        shapes = {term.source.name: term.best[1] for term in curves} if self.shapes else {}
        commonest = [term.best[1] for term in curves if term.chosen] or list(shapes.values())
        settings = {
            "n_basis": {term.source.name: _size_of(term) for term in curves},
            "scaling": self.scaling,
            "shape": max(self.shapes, key=commonest.count, default=None),
            "shapes": shapes,
            "corrected": [
                term.source.name for term in curves if isinstance(term.best[0].expansion, Corrected)
            ],
            "gcv_by_n_basis": {},
            "transform": self.preparer.transform,
        }
        problem = Problem(self.program, prepared, self._first)
        return Setup(problem, terms, settings, is_flexible="bend" in self.allowed.terms)


def _has_site(program: Program, prepared: Prepared, name: str) -> bool:
    with jax.enable_x64(True):
        return name in trace_at(program, prepared.design, prepared.y, {})


def _size_of(term: Alternatives) -> int:
    """The number of functions in a curve's most probable basis, which may be its own points."""
    basis = term.best[0]
    return basis.columns.shape[1] if basis.geometry else int(term.source.measured.sum())


def _hold_every_basis(terms: Sequence[Alternatives]) -> None:
    """The most probable first, as far as there is room."""
    room = _EXHAUSTIVE_COLUMNS - sum(b.columns.shape[1] for term in terms for b in term.held)
    left_out = [(term, basis) for term in terms for basis in term.bases if basis not in term.held]
    for term, basis in sorted(left_out, key=lambda pair: -pair[0].prior(pair[1])):
        if (room := room - basis.columns.shape[1]) < 0:
            return
        term.held = [each for each in term.bases if each is basis or each in term.held]
