"""VEM's answers to the questions that follow a fit, whichever engine made that fit.

A fit by VEM has its mixture already. For any other engine, VEM is run on the same design when the
first question is asked. There is no answer for a program that VEM cannot read, nor for the paper's
priors, whose slabs are estimated and so shrink to nothing where there is no effect.
"""

from functools import cached_property

import numpy as np

from curvesift.errors import ProgramError
from curvesift.infer.problem import Problem
from curvesift.infer.vem.engine import VEM
from curvesift.infer.vem.included import IncludedDraws
from curvesift.infer.vem.joint import Joint
from curvesift.infer.vem.other_priors import under_other_priors
from curvesift.infer.vem.splits import Mixture, split
from curvesift.infer.vem.sweeps import start
from curvesift.model.prior import Prior
from curvesift.threads import single_threaded_blas


class FollowUp:
    """Each answer is None if it cannot be had. Arrays are per covariate."""

    def __init__(self, problem: Problem, mixture: Mixture | None, has_params: bool) -> None:
        self._problem, self._given, self._has_params = problem, mixture, has_params

    @cached_property
    def _prior(self) -> Prior | None:
        if self._given:
            return self._given.components[0].joint.hierarchy
        try:
            self._problem.verify()
        except ProgramError:
            return None
        return self._problem.hierarchy

    @cached_property
    def _mixture(self) -> Mixture | None:
        if self._has_params or self._prior is None:
            return None
        if self._given:
            return self._given
        joint, engine = Joint(self._prior, self._problem.prepared), VEM()
        return split(start(joint), engine.tol, engine.max_subsets)

    @cached_property
    def _included(self) -> IncludedDraws | None:
        return IncludedDraws(self._mixture) if self._mixture else None

    @property
    def prior_probability(self) -> np.ndarray | None:
        if self._prior is None:
            return None
        probability = np.ones(len(self._prior.always))
        probability[~np.array(self._prior.always)] = self._prior.inclusion.mean
        return probability

    def draws_if_included(self, covariate: int) -> np.ndarray | None:
        with single_threaded_blas():
            return self._included.of(covariate) if self._included else None

    def under_other_priors(self) -> dict[str, np.ndarray] | None:
        with single_threaded_blas():
            return under_other_priors(self._mixture) if self._mixture else None
