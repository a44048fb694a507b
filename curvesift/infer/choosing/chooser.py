"""Choose the design that a program is fitted on: by the evidence, or by the paper's GCV.

The program is the NumPyro model, and the design is its matrix of columns. The columns come in
terms: blocks that are in the model or out of it as a whole. What is open is each term's basis (such
as 14 or 28 splines) and shape prior (such as "smooth"), which further terms to add (bends, batches,
drift), and the response's transform and noise.

`Chooser` first runs the program once to read which of these it allows. `Chooser.choose` then runs
the search in `loop.py` on a sample of the rows, always with the fast variational engine (VEM), and
returns a `Setup` on all rows for whichever engine the user asked for. A program without shape
priors, such as the paper's, has only a basis size to choose, by generalised cross-validation (GCV).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax

from curvesift.data.labels import possible_batches, possible_times, values_of
from curvesift.data.row_dates import check_day_order
from curvesift.errors import InputError, ProgramError, unknown_name
from curvesift.infer.choosing.bases import propose_bases
from curvesift.infer.choosing.between import propose_label_means
from curvesift.infer.choosing.candidates import Candidate, Fitter
from curvesift.infer.choosing.displaced import displaced_curves
from curvesift.infer.choosing.further_terms import propose_screened, propose_unscreened
from curvesift.infer.choosing.gcv import elbow, generalised_cross_validation
from curvesift.infer.choosing.loop import Proposer, choose
from curvesift.infer.choosing.rows import (
    note_odd_errors,
    propose_batches,
    propose_noise,
    propose_transforms,
)
from curvesift.infer.choosing.serial import SerialGain, gain_of, propose_drift, with_serial_noise
from curvesift.infer.choosing.variance import VarianceProposer, final_variance
from curvesift.infer.paper.engine import MeanField, run_mean_field
from curvesift.infer.posterior import Estimate, Posterior
from curvesift.infer.problem import Problem
from curvesift.infer.vem.engine import VEM
from curvesift.infer.vem.joint import Joint
from curvesift.infer.vem.streaming import can_stream, streamed_fit
from curvesift.infer.vem.sweeps import Component, settle, start
from curvesift.model.families import family_named
from curvesift.model.reading.tracing import Program, check_support, nearest_family, trace_at
from curvesift.terms.alternatives import Alternatives
from curvesift.terms.bases import row_kinds
from curvesift.terms.bases.corrected import Corrected
from curvesift.terms.bases.linear import SCALINGS
from curvesift.terms.choices import Choices, log_odds_against
from curvesift.terms.noise import AS_GIVEN, ChosenNoise
from curvesift.terms.prepare import Prepared, Preparer, allows_flexible_terms
from curvesift.terms.shapes import SHAPE_PRIOR, SHAPES
from curvesift.terms.sizes import BasisSize, read_sizes
from curvesift.terms.term import Term
from curvesift.terms.variance import VarianceModel

# The basis sizes that the paper tries on its sugar spectra.
_PAPER_SIZES = (5, 6, 10, 12)
# Gibbs is given every basis while the design stays this narrow: its draws then take about 100 MB.
_EXHAUSTIVE_COLUMNS = 3_000
# Terms of time that are less probable than this take next to nothing from the covariates.
_TAKES_TIME = 0.5


@dataclass
class Setup:
    """The chosen design, ready for an engine, and whatever was fitted while choosing it.

    Attributes:
        problem: the program with the design of all rows.
        terms: the finished terms, which give new rows their columns.
        settings: what was chosen, as `fit.settings` shows it.
        fitted: VEM's fit of that design, if choosing has already made it.
        mean_field: the paper's fit of that design, if GCV has already made it.
        pilot: VEM's fit on the sample of rows that the design was chosen on.
        displaced: the curves that are left out only because some scalars are in.
        is_flexible: whether the program allows effects that are not linear.
        variance: how the rows' variances differ, if they were found to.
        without_time: if the fit took a time or an order unasked, the estimates without it.
        serial: what serial noise along the rows' order gains, if that was fitted.
        has_dropped: whether something flexible was refused for not predicting new batches better.
    """

    problem: Problem
    terms: tuple[Term, ...]
    settings: dict[str, Any]
    fitted: Component | None = None
    mean_field: Posterior | None = None
    pilot: Component | None = None
    displaced: list[str] = field(default_factory=list)
    is_flexible: bool = False
    variance: VarianceModel | None = None
    without_time: Estimate | None = None
    serial: SerialGain | None = None
    has_dropped: bool = False


class OpenRoles(NamedTuple):
    """Whether the evidence is to choose the group and the time of the rows.

    `crossed` holds the labels that the user named as groups beyond the first, and `place` the two
    coordinates of the rows, if they have any.
    """

    group: bool
    order: bool
    crossed: Sequence[str] = ()
    place: tuple[str, str] | None = None


class Chooser:
    """Reads from the program which terms, shapes and noise it allows, and chooses among them.

    Attributes:
        tick: is called after every sweep of a fit, for the progress bar.
        fixed, sizes: the basis sizes fixed by name, and those to try for the other curves.
        allowed: what the program leaves to the evidence, with prior probabilities.
        times, labels: the variables of the rows that may get a drift, and that may mark batches.
        refusal: why VEM cannot read the program, if it cannot. Only NUTS can then fit it.
    """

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
        # The program needs some design to run on. The default model's first one is reused later.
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
            # The user named the transform, so there is nothing to choose.
            preparer.take_transform(self.transforms.popitem()[0])
        self.preparer.keep_rows |= not self.family.is_conjugate
        self.is_flexible = allows_flexible_terms(self.allowed.terms)
        self.shapes = tuple(
            shape
            for shape in SHAPES
            if shape in self.allowed.shapes
            or ("auto" in self.allowed.shapes and SHAPE_PRIOR[shape])
        )
        automatic_scaling = "curve" if self.shapes else "paper"
        self.scaling = automatic_scaling if scaling == "auto" else scaling
        if self.shapes or preparer.is_serial:
            # With the structure of the final design, the program need be verified only once.
            first = preparer.on_sample(self._alternatives(self.sizes))
        if preparer.is_serial and self.times and not _has_site(program, first, "rho"):
            # Its predictor drifts, but its own likelihood has no correlated noise.
            preparer.is_serial = False
            first = preparer.on_sample(self._alternatives(self.sizes))
        self._verify_program(first, has_response="y" in trace)

    def _verify_program(self, first: Prepared, has_response: bool) -> None:
        """Check that VEM can read the program. If it cannot, the nearest `Model` chooses for it."""
        self.refusal: ProgramError | None = None
        self._readable, self._first = self.program, Problem(self.program, first)
        try:
            self._first.verify()
        except ProgramError as refusal:
            # NUTS may still fit the program, on the design that suits the default model.
            self.refusal = refusal
            if has_response:
                self._readable = self._first.nearest_model

    def _read_roles(self, open_roles: OpenRoles) -> None:
        """Find the times and labels to try. They are sought only if the program allows them."""
        table, roles = self.preparer.table, self.preparer.table.roles
        has_drift = any(kind in self.allowed.terms for kind in row_kinds("time"))
        has_batches = any(kind in self.allowed.terms for kind in row_kinds("label"))
        for option in ["weights"] if has_drift else ["weights", "order"]:
            if getattr(roles, option) is not None and not self.family.is_conjugate:
                raise InputError(
                    f"The option {option}= is for a measurement, not for the family "
                    f"{self.family.name!r}. Leave it out, or give rows that belong together a "
                    "group=."
                )
        if open_roles.crossed and not has_batches:
            raise InputError("This model takes one group. Name a single label, or use cs.Model().")
        self.preparer.is_serial = roles.order is not None and self.family.is_conjugate
        self.times = [roles.order] if has_drift and roles.order else []
        self.times += possible_times(table) if has_drift and open_roles.order else []
        for name in [roles.order] if roles.order else self.times:
            self.preparer.warnings += check_day_order(name, values_of(table, name))
        self.labels = (
            possible_batches(table) if "group" in self.allowed.labels and open_roles.group else []
        )
        self.crossed = list(open_roles.crossed)
        has_places = any(kind in self.allowed.terms for kind in row_kinds("place"))
        self.place = open_roles.place if has_places else None
        follows_rows = open_roles.order and "order" in self.allowed.labels
        self.may_be_serial = follows_rows and self.family.is_conjugate
        # New rows have no place in the order, and several classes cannot be predicted without it.
        is_suited = not (self.family.is_conjugate or self.family.has_class_axis)
        self.may_drift = follows_rows and is_suited and "drift" in self.allowed.terms

    def choose(self, mean_field: MeanField | None, is_exhaustive: bool, effort: VEM) -> Setup:
        """Returns the chosen design.

        Args:
            mean_field: the paper's engine, if that is the one which will fit.
            is_exhaustive: whether to keep the bases that the evidence would leave out, so that a
                sampler can weigh them itself.
            effort: the most that may be spent on the estimate for rows without a time.
        """
        if self.shapes and not (mean_field and self.sizes):
            return self._by_evidence(self.sizes, mean_field is not None, is_exhaustive, effort)
        # Otherwise all curves get one size of basis, and only that size is chosen.
        longest = self._longest_free_grid()
        sizes = sorted({max(1, min(size, longest)) for size in self.sizes or _PAPER_SIZES})
        setups = {size: self._at(size) for size in sizes}
        if len(sizes) == 1:
            return setups[sizes[0]]
        if self.refusal or not (mean_field or setups[sizes[0]].problem.hierarchy.is_conjugate):
            # GCV needs the paper's engine, which cannot fit this program.
            return max(setups.values(), key=self._evidence)
        scores = {}
        for size, setup in setups.items():
            setup.mean_field = run_mean_field(mean_field or MeanField(), setup.problem, self.seed)
            scores[size] = generalised_cross_validation(setup.problem, setup.mean_field)
        chosen = setups[elbow(scores)]
        chosen.settings["gcv_by_n_basis"] = scores
        return chosen

    def _longest_free_grid(self) -> int:
        """Returns the most points of any curve whose basis size is not fixed by name."""
        free = (c for name, c in self.preparer.curves.items() if name not in self.fixed)
        return max((int(curve.measured.sum()) for curve in free), default=0)

    def _at(self, size: int) -> Setup:
        """Returns the setup in which those curves have `size` basis functions."""
        if self.shapes:
            return self._by_evidence([size], True, False, VEM())
        return self._setup(self.preparer.alternatives(self.fixed, [size], self.scaling, ("local",)))

    def _joint(self, prepared: Prepared) -> Joint:
        """Returns the priors and the likelihood on this design, in the form that VEM fits."""
        return Joint(Problem(self._readable, prepared, self._first).priors, prepared, self.tick)

    def _evidence(self, setup: Setup) -> float:
        """Returns the log evidence of a setup, by a fresh fit with VEM."""
        problem = setup.problem
        if self.refusal is not None:
            return settle(start(self._joint(problem.prepared))).log_evidence
        return settle(start(Joint(problem.hierarchy, problem.prepared, self.tick))).log_evidence

    def _alternatives(self, sizes: Sequence[int] | None) -> list[Alternatives]:
        """Returns all terms that are offered without screening, each with its candidate bases."""
        shapes = self.shapes or SHAPES[:1]
        own = self.preparer.alternatives(
            self.fixed, sizes, self.scaling, shapes, self.allowed.terms
        )
        return own + self.preparer.of_rows(self.times, self.crossed, self.place)

    def _proposers(self, further: list[Alternatives], is_mean_field: bool) -> list[Proposer]:
        """Returns the proposers, plainest first, lest a bend stand in for a finer basis."""
        proposers: list[Proposer] = []
        early = VarianceProposer(self.allowed)
        if self.allowed.variance and not is_mean_field:
            proposers.append(early)
        proposers.append(partial(propose_bases, False))
        if self.labels:
            chance = self.allowed.labels["group"]
            proposers.append(partial(propose_batches, self.preparer, self.labels, chance))
        if self.may_drift:
            proposers.append(partial(propose_drift, self.preparer, self.allowed))
        if "between" in self.allowed.terms and not is_mean_field:
            proposers.append(partial(propose_label_means, self.preparer, self.labels))
        if self.is_flexible:
            proposers += [note_odd_errors] if self.allowed.noise else []
            proposers += [
                partial(propose_bases, True),
                partial(propose_screened, self.preparer.screen, self.allowed.terms),
                partial(propose_unscreened, further),
            ]
        if self.transforms and self.preparer.measured.min() > 0:
            proposers.append(partial(propose_transforms, self.transforms))
        if self.allowed.variance and not is_mean_field:
            proposers.append(replace(early, is_late=True))
        if self.allowed.noise and not is_mean_field:
            proposers.append(partial(propose_noise, self.allowed.noise))
        return proposers

    def _by_evidence(
        self, sizes: Sequence[int] | None, is_mean_field: bool, is_exhaustive: bool, effort: VEM
    ) -> Setup:
        """Run the search on the sample of rows, and return its choice as a setup on all rows."""
        offered = self._alternatives(sizes)
        first = [term for term in offered if not term.parents]
        further = [term for term in offered if term.parents]
        proposers = self._proposers(further, is_mean_field)
        fitter = Fitter(self.preparer, self._joint)
        plain, has_dropped = choose(first, proposers, fitter)
        chosen, gain = plain, None
        if self.may_be_serial and (serial := with_serial_noise(plain, fitter)):
            gain = gain_of(serial.q, plain.q)
            if gain.log_factor > log_odds_against(self.allowed.labels["order"]):
                chosen = serial
        terms, q = self._take(chosen), chosen.q
        # A program that does not average over bases and shapes gets only each term's best one.
        weighs_forms = bool(self.allowed.bases) and not is_mean_field
        if not weighs_forms:
            terms = [term.narrowed() for term in terms]
        elif is_exhaustive:
            _hold_every_basis(terms)
        # Whether the search's last fit is of the very model that VEM is to fit.
        is_final = weighs_forms and not is_exhaustive and self.refusal is None
        streams = is_final and self._streams(q.joint)
        variance = None
        if not is_mean_field:
            variance = final_variance(
                chosen, self.allowed, self.preparer.table, self.preparer.columns
            )
        noise = ChosenNoise(
            chosen.rows.noise, variance.weights if variance else None, chosen.rows.is_serial
        )
        setup = self._setup(terms, noise, streams)
        setup.pilot, setup.has_dropped, setup.variance = q, has_dropped, variance
        setup.serial = gain
        of_time = [t for t, term in enumerate(plain.terms) if term.kind in row_kinds("time")]
        takes_time = (
            chosen is not plain or plain.q.probability[of_time].max(initial=0) > _TAKES_TIME
        )
        if (
            takes_time
            and weighs_forms
            and self.preparer.table.roles.order is None
            and not self.family.has_class_axis
        ):
            setup.without_time = plain.estimate_on(terms, of_time, effort)
        setup.displaced = displaced_curves(q, [term.source for term in terms])
        prepared, table = setup.problem.prepared, self.preparer.table
        if streams:
            matrix = self.preparer.all_rows(prepared, setup.terms)
            table = table if noise.weights is None else replace(table, weights=noise.weights)
            setup.fitted = streamed_fit(setup.problem.priors, prepared, table, matrix, q)
        elif is_final and table.n_obs > chosen.table.n_obs:
            # The search saw only a sample, so its fit is the start for that of all rows.
            setup.fitted = settle(start(self._joint(prepared), q.sites, q.log_factors))
        elif is_final:
            setup.fitted = q
        return setup

    def _take(self, chosen: Candidate) -> list[Alternatives]:
        """Give all rows the chosen group and transform. Returns terms with their best forms."""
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
        """Whether the likelihood needs the single rows, and is to read them a chunk at a time."""
        hierarchy, design = joint.hierarchy, joint.prepared.design
        # Under Student-t noise a group's intercept moves its rows' weights, as a coefficient does.
        count = design.n_columns + design.n_groups * bool(hierarchy.family.freedom)
        needs_rows = hierarchy.family.is_conjugate and not hierarchy.is_conjugate
        return needs_rows and can_stream(self.preparer.table.n_obs, count)

    def _setup(
        self,
        alternatives: Sequence[Alternatives],
        noise: ChosenNoise = AS_GIVEN,
        streams: bool = False,
    ) -> Setup:
        """Build the design of all rows from these terms, and record the settings that it stands
        for.
        """
        roles = self.preparer.table.roles
        # Under any of these, sufficient statistics cannot stand in for the single rows.
        by_row = (
            noise.is_chosen or self.family.freedom or roles.group or roles.order or roles.weights
        )
        self.preparer.keep_rows |= bool(by_row) and not streams
        prepared, terms = self.preparer.prepare(alternatives, noise)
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
        return Setup(problem, terms, settings, is_flexible=self.is_flexible)


def _has_site(program: Program, prepared: Prepared, name: str) -> bool:
    with jax.enable_x64(True):
        return name in trace_at(program, prepared.design, prepared.y, {})


def _size_of(term: Alternatives) -> int:
    """Returns the size of a curve's most probable basis, or else its number of points."""
    basis = term.best[0]
    return basis.columns.shape[1] if basis.geometry else int(term.source.measured.sum())


def _hold_every_basis(terms: Sequence[Alternatives]) -> None:
    """Add the terms' other bases to the design, the most probable first, while there is room."""
    room = _EXHAUSTIVE_COLUMNS - sum(b.columns.shape[1] for term in terms for b in term.held)
    left_out = [(term, basis) for term in terms for basis in term.bases if basis not in term.held]
    for term, basis in sorted(left_out, key=lambda pair: -pair[0].prior(pair[1])):
        if (room := room - basis.columns.shape[1]) < 0:
            return
        term.held = [each for each in term.bases if each is basis or each in term.held]
