"""`Problem`, which is what every engine is given: a NumPyro program and one design of the data.

NUTS runs the program itself. VEM and Gibbs work from a *reading* of it, which is a `Prior` that
holds its hyperparameters and its family as plain values. *Probing* checks that reading, by running
the program at extreme values. A problem reads and probes its program when first asked to.
"""

from dataclasses import replace
from functools import cached_property

import jax
import numpy as np

from curvesift.errors import ProgramError
from curvesift.model.families._programmed import Programmed
from curvesift.model.prior import Prior
from curvesift.model.program import Model
from curvesift.model.reading.likelihood import outline_of
from curvesift.model.reading.own_family import read_own_family
from curvesift.model.reading.reader import design_bases, read_program
from curvesift.model.reading.tracing import Program, family_of, nearest_family, trace_at
from curvesift.model.reading.verification import has_named_likelihood, verify_reading
from curvesift.terms.design import structure_of
from curvesift.terms.prepare import Prepared


class Problem:
    """A program, and the prepared rows and design that it is to be fitted to.

    Reading a user's own likelihood is slow. So it is taken over from the problem `like`, if the two
    differ only in their columns.
    """

    def __init__(self, program: Program, prepared: Prepared, like: "Problem | None" = None) -> None:
        self.program = program
        self.prepared = prepared
        self.design = prepared.design
        self._verified: set[tuple] = set()
        is_alike = like and like.program is program and like.prepared.y is prepared.y
        if like and is_alike and outline_of(like.design) == outline_of(self.design):
            self.__dict__ |= {k: v for k, v in vars(like).items() if k == "own_family"}
            self._verified = like._verified if self.__dict__.get("own_family") else set()

    @property
    def _needs_probing(self) -> bool:
        """False for a program which declares that its own tests probe it."""
        return not getattr(self.program, "_is_probed_by_tests", False)

    @cached_property
    def own_family(self) -> Programmed | None:
        """The program's own likelihood, or None if it is a named family's.

        Raises `ProgramError` if it is neither.
        """
        parts = self.program, self.design, self.prepared.y
        is_named = not self._needs_probing or has_named_likelihood(*parts)
        return None if is_named else read_own_family(*parts)

    @cached_property
    def hierarchy(self) -> Prior:
        """The program as VEM and Gibbs see it. Raises `ProgramError` if they cannot."""
        return read_program(self.program, self.design, self.prepared.y, self.own_family)

    def verify(self) -> None:
        """Raise `ProgramError` unless the program agrees with its reading at every probe."""
        hierarchy = self.hierarchy
        if self._needs_probing and structure_of(self.design) not in self._verified:
            verify_reading(self.program, hierarchy, self.design, self.prepared.y)
            self._verified = {*self._verified, structure_of(self.design)}

    @cached_property
    def priors(self) -> Prior:
        """The priors for work beside the fit itself: choosing bases, starting NUTS and locating.

        They are the program's own, as far as it can be read. That work compares forms, so the slab
        is normal and every form in the design is allowed, whatever the program does.
        """
        try:
            read = self.hierarchy
        except ProgramError:
            read = read_program(self.nearest_model, self.design, self.prepared.y)
        if "form" in read.event_dims or not (read.slab.is_laplace or self.design.terms.has_choice):
            return read
        default = read_program(self.nearest_model, self.design, self.prepared.y)
        # A fixed or free λ² suits only the columns that it was meant for.
        slab = replace(read.slab, is_laplace=False) if read.slab.kind == "gamma" else default.slab
        bases = design_bases(self.design, np.asarray(self.design.terms.prior))
        return replace(read, slab=slab, bases=bases)

    @cached_property
    def nearest_model(self) -> Model:
        """The program if it is a unit-free `Model`, or the default for its kind of response."""
        if isinstance(self.program, Model) and self.program.priors != "paper":
            return self.program
        with jax.enable_x64(True):
            site = trace_at(self.program, self.design, self.prepared.y, {})["y"]
        family = nearest_family(site)
        # A likelihood for measurements that is not the normal usually has heavier tails.
        is_heavy = family.is_conjugate and (family.freedom or not family_of(site))
        return Model(
            family=family.name,
            noise="student" if is_heavy else "normal",
            effects="flexible" if any(self.design.terms.parents) else "linear",
        )
