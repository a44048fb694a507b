"""The arguments of one call of `cs.fit`, and the checked table of rows that they describe.

`cs.fit` and `cs.cross_validate` both begin here, so they agree on which rows and columns count.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from curvesift.checks import names_of
from curvesift.data import limits
from curvesift.data.columns import check_dataset, one_per_row
from curvesift.data.cutting import Keep, cut_curves
from curvesift.data.landmark import check_landmark
from curvesift.data.outcome import Roles, has_limits, refuse_reversed_event
from curvesift.data.places import Place, named_place, recognised_place
from curvesift.data.record_ends import refuse_telling_ends
from curvesift.data.replicates import AUTO, Samples, find_samples
from curvesift.data.table import Table, read_table
from curvesift.errors import InputError
from curvesift.infer.choosing.chooser import OpenRoles
from curvesift.infer.engines import Engine
from curvesift.model.families import DEFAULT, NAMES, all_families, family_for, family_named
from curvesift.model.families._base import Family, are_words
from curvesift.model.program import Model
from curvesift.model.reading.tracing import Program
from curvesift.terms.prepare import Periodic
from curvesift.terms.sizes import BasisSize
from curvesift.terms.transforms import TRANSFORMS

Names = str | Sequence[str] | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    """`cs.fit` documents each field."""

    data: xr.Dataset
    response: str
    covariates: Names
    always: Names
    event: str | None
    censored: str | None
    exposure: str | None
    trials: str | None
    group: Names
    exclude: Names
    replicates: str | None
    order: str | None
    place: Names
    treatment: str | None
    weights: str | None
    model: Program | None
    method: str | Engine
    n_basis: BasisSize
    periodic: Periodic
    scaling: str
    seed: int
    progress: bool
    keep: Keep
    landmark: float | None

    @cached_property
    def program(self) -> Program:
        """The model. One that is left at the default family takes the family that is implied."""
        program = Model() if self.model is None else self.model
        if not callable(program) or isinstance(program, type):
            raise InputError(
                "model must be an instance such as cs.Model(), or a function of (design, y)."
            )
        if isinstance(program, Model) and program.family == DEFAULT and program.priors != "paper":
            return self._with_implied_family(program)
        return program

    def _with_implied_family(self, model: Model) -> Model:
        """Trials or an exposure imply their counts, and limits imply a censored measurement."""
        if self.trials or self.exposure:
            role = "trials" if self.trials else "exposure"
            return replace(model, family=next(f.name for f in all_families() if f.role == role))
        if not has_limits(one_per_row(check_dataset(self.data), self.response, "response")):
            return model
        if model.noise == "student" or model.transform in TRANSFORMS or self.weights:
            raise InputError(
                f"The response {self.response!r} has limits, as in '<1.5', and such a response "
                "cannot have Student-t noise, a transform or weights. Leave that option out. To "
                "fit a logarithm, take it of the values and of the limits yourself."
            )
        return replace(model, family=next(f.name for f in all_families() if f.takes_limits))

    def _is_open(self, given: Names) -> bool:
        """Whether a role is left to the fit. A variable may itself be named "auto"."""
        return given == AUTO and AUTO not in check_dataset(self.data).variables

    @cached_property
    def _groups(self) -> list[str]:
        return [] if self._is_open(self.group) else names_of("group", self.group)

    @cached_property
    def _place(self) -> Place | None:
        """The two coordinates of the rows, as the user named them or as their names suggest."""
        data = check_dataset(self.data)
        if self.place is None:
            return None
        if self._is_open(self.place):
            return recognised_place(data, self.response)
        return named_place(data, self.place)

    @property
    def _forced(self) -> list[str]:
        return list(
            dict.fromkeys(names_of("treatment", self.treatment) + names_of("always", self.always))
        )

    @cached_property
    def roles(self) -> Roles:
        """The variables that the user named for a role. Of several groups, it has the first."""
        order = None if self._is_open(self.order) else self.order
        group = next(iter(self._groups), None)
        if self.event is not None and self.censored is not None:
            raise InputError("Both event= and censored= say how each time ended. Give only one.")
        named = self.event, self.exposure, group, order, self.weights, self.trials, self.censored
        return Roles(self.response, *named)

    @cached_property
    def open_roles(self) -> OpenRoles:
        """The roles that are left to the fit, and the groups that are crossed with the first."""
        crossed = self._groups[1:]
        for name in crossed:
            levels = one_per_row(self.data, name, "group").nunique()
            limits.refuse_above(
                levels, limits.MAX_CATEGORIES, f"levels of {name!r}", "Name it first."
            )
        return OpenRoles(self._is_open(self.group), self._is_open(self.order), crossed, self._place)

    @cached_property
    def family(self) -> Family:
        """How to read the response: as the program's `family` says, or as the data suggests."""
        declared = getattr(self.program, "family", None)
        family = family_named(declared) if declared in NAMES else None
        given = {"event": self.roles.ending, "exposure": self.exposure, "trials": self.trials}
        for owner in all_families():
            name = given.get(owner.role or "")
            family = family or (owner if name else None)
            if name and family and family.role != owner.role:
                raise InputError(
                    f"The {owner.role} {name!r} belongs to the family {owner.name!r}, but the "
                    f"model's is {family.name!r}. Change the family, or leave the {owner.role} out."
                )
        if family is not None:
            if family.role == "trials" and self.trials is None:
                raise InputError(
                    f"The family {family.name!r} needs each row's number of trials. Name that "
                    "variable with trials=. For two classes, pass "
                    'model=cs.Model(family="bernoulli").'
                )
            return family
        values = one_per_row(check_dataset(self.data), self.response, "response")
        labels = values.dropna().unique() if values.dtype.kind in "OSUT" else ()
        if len(labels) > 2 and are_words(labels):
            return next(family for family in all_families() if family.predictors)
        return family_for("classes" if len(labels) == 2 else "real")

    def read(self) -> tuple[Table, Samples | None, dict[str, np.ndarray]]:
        """Returns the rows that have a response, which of them are scans of one sample, and the
        grid that each curve had before `keep` or `landmark` cut it.
        """
        if self.treatment is not None and not isinstance(self.treatment, str):
            raise InputError("treatment= names one scalar or factor. Force others in with always=.")
        # As coordinates, crossed groups and the replicates' label are no covariates.
        data = check_dataset(self.data).set_coords(self.open_roles.crossed)
        # So is a place, unless it is listed. One that was only recognised stays a candidate too.
        kept = self._offered(data) if self._is_open(self.place) else ()
        data = data.set_coords([name for name in self._place or () if name not in kept])
        family, landmark = self.family, self.landmark
        check_landmark(landmark, family.role == "event")
        if self.event is not None:
            refuse_reversed_event(data, self.event)
        periodic = names_of("periodic", self.periodic)
        data, uncut = cut_curves(data, self.keep, self._offered(data), periodic, landmark)
        if self.replicates not in (AUTO, None):
            one_per_row(data, str(self.replicates), "replicates' label")
            data = data.assign_coords({self.replicates: data[self.replicates]})
        chosen = self.covariates, self._forced, self.exclude
        table = read_table(data, self.roles, family.read, *chosen, landmark)
        if family.role == "event":
            refuse_telling_ends(
                table.columns, table.response, table.censored, self.response, landmark
            )
        # The paper's method takes its rows as they come.
        is_plain = self.replicates == AUTO and getattr(self.program, "priors", "") == "paper"
        return table, find_samples(table, None if is_plain else self.replicates), uncut

    def _offered(self, data: xr.Dataset) -> set[str]:
        """The names of the variables that may be covariates."""
        listed = names_of("covariates", self.covariates)
        names = {*(map(str, data.data_vars) if self.covariates is None else listed)}
        return {*names, *self._forced} - {*names_of("exclude", self.exclude)}
