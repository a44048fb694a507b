"""What a fit keeps besides its result, and the ArviZ groups that can be made from it."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from curvesift.data.table import Table
from curvesift.errors import CurvesiftWarning
from curvesift.infer.posterior import Posterior
from curvesift.results.arviz import groups, training
from curvesift.results.arviz.groups import Groups, Replicator, Sites
from curvesift.results.result import Result

# Whatever needs JAX is imported where it is used, so that a saved fit predicts without it.
if TYPE_CHECKING:
    from curvesift.infer.problem import Problem
    from curvesift.results.arviz.prior import Drawn
    from curvesift.terms.design import Design


class Live(NamedTuple):
    """What only the fit that ran the program has."""

    problem: "Problem"
    posterior: Posterior

    def design(self) -> "Design":
        """A copy, since JAX caches an array's conversion to one precision."""
        import jax

        return jax.tree.map(np.copy, self.problem.design)


@dataclass(frozen=True, eq=False)
class Record:
    """A new fit has the `table` of its rows, and a loaded one the groups `stored` in its file."""

    result: Result
    table: Table | None
    live: Live | None
    stored: Callable[[], xr.DataTree] | None
    sample_stats: Sites = field(default_factory=dict)
    own_sites: Sites = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        result: Result,
        table: Table | None,
        live: Live | None,
        stored: Callable[[], xr.DataTree] | None,
    ) -> "Record":
        sampled = (live.posterior.sample_stats, live.posterior.own_sites) if live else ({}, {})
        return cls(result, table, live, stored, *sampled)

    def whole(self, max_values: int) -> Groups:
        recorded = self._recorded(max_values)
        return groups.completed(self.result, recorded, self._replicator(recorded), max_values)

    def for_file(self) -> Groups:
        recorded = self._recorded(groups.MAX_VALUES)
        return groups.for_file(self.result, recorded, self._replicator(recorded))

    def with_prior(self, max_values: int) -> Groups:
        from curvesift.results.arviz.prior import Runs

        assert self.live is not None
        (problem, posterior), shape = self.live, self.result.draws.shape
        runs = Runs(problem.program, self.live.design(), problem.prepared.y.copy(), shape)
        prior, fitted = self._at(runs.prior(self.result.estimate.intercept)), self
        if posterior.make_guide is not None:
            # A variational fit's usual draws lack the sites that the log prior is of.
            fitted = self._at(runs.drawn_from(posterior.make_guide(), seed=1))
        made = fitted.whole(max_values)
        made |= groups.prior_groups(
            prior.result, prior.own_sites, made, prior._replicate, max_values
        )
        assert fitted.live is not None
        if sites := fitted.live.posterior.sites:
            return made | {"log_prior": groups.per_draw(self.result, runs.log_prior(sites))}
        warnings.warn(
            f'A fit by "{self.result.method}" keeps too little of its draws for the group '
            '\'log_prior\'. For a sensitivity check, use method="vem" or method="nuts".',
            CurvesiftWarning,
            stacklevel=3,
        )
        return made

    def without_program(self) -> "Record":
        """For pickling, which a function may not allow. What only the program can make is kept."""
        if self.live is None or self.result.family.is_named:
            return replace(self, live=None)
        tree = groups.as_tree(self.result, self.for_file())
        return Record(self.result, None, None, partial(tree.copy, deep=True))

    def _at(self, drawn: "Drawn") -> "Record":
        """The same fit with other draws."""
        assert self.live is not None
        result = copy.copy(self.result)
        result.draws = drawn.draws
        live = self.live._replace(posterior=replace(self.live.posterior, sites=drawn.sites))
        own_sites = {name: (drawn.sites | drawn.own_sites)[name] for name in self.own_sites}
        return replace(self, result=result, live=live, own_sites=own_sites)

    def _recorded(self, max_values: int) -> Groups:
        if self.stored is not None:
            return {name: node.to_dataset() for name, node in self.stored().children.items()}
        assert self.table is not None
        parts = self.result, self.table, self.sample_stats, self.own_sites
        return groups.recorded(*parts, max_values)

    def _replicator(self, recorded: Groups) -> Replicator | None:
        if self.table is not None:
            return self._replicate
        if not training.can_replicate(self.result, recorded):
            return None
        return lambda: training.replicate(self.result, training.stored_rows(self.result, recorded))

    def _replicate(self) -> list[np.ndarray]:
        if self.result.family.is_named or not (self.live and self.live.posterior.sites):
            assert self.table is not None
            return training.replicate(self.result, self.table)
        from curvesift.results.prediction.program import replicate_program

        assert self.live is not None
        (problem, posterior), design = self.live, self.live.design()
        return replicate_program(problem, posterior.sites, design, problem.prepared.y.copy())[:2]
