"""A fit's result together with its rows, from which all of ArviZ's groups can be made.

ArviZ keeps a fit as named Datasets, its groups, such as `posterior` and `observed_data`. A `Fit`
asks its `Record` for them when it is converted to ArviZ or saved; `groups.py` builds each one.

The groups of rows, such as `log_likelihood`, need the data. A new fit has its `table` of rows. A
loaded one has only the groups that were `stored` in its file, and rebuilds the rest from those.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from curvesift.data.table import Table
from curvesift.errors import CurvesiftWarning
from curvesift.infer.draws import Draws, of_own_sites
from curvesift.results.arviz import groups, training
from curvesift.results.arviz.groups import Groups, Replicator
from curvesift.results.result import Live, Result

# Whatever needs JAX is imported where it is used, so that a saved fit predicts without it.
if TYPE_CHECKING:
    from curvesift.results.arviz.prior import Drawn
    from curvesift.terms.design import Design


def copy_of_design(live: Live) -> "Design":
    """Returns a copy of the fit's design, to hand to JAX.

    JAX caches an array's conversion to one precision, so it must never see the fit's own arrays.
    """
    import jax

    return jax.tree.map(np.copy, live.problem.design)


@dataclass(frozen=True, eq=False)
class Record:
    """A result, with either the `table` of its rows or a reader of its `stored` groups."""

    result: Result
    table: Table | None
    stored: Callable[[], xr.DataTree] | None

    def whole(self, max_values: int) -> Groups:
        """Every group, but for what would hold more than `max_values` values."""
        recorded = self._recorded(max_values)
        return groups.completed(self.result, recorded, self._replicator(recorded), max_values)

    def for_file(self) -> Groups:
        """The groups to save. Large ones that can be rebuilt are left out."""
        recorded = self._recorded(groups.MAX_VALUES)
        return groups.for_file(self.result, recorded, self._replicator(recorded))

    def with_prior(self, max_values: int) -> Groups:
        """`whole`, with the groups `prior`, `prior_predictive` and `log_prior`."""
        from curvesift.results.arviz.prior import Runs

        live, posterior = self.result.live, self.result.posterior
        assert live is not None
        y = live.problem.prepared.y.copy()
        runs = Runs(live.problem.program, copy_of_design(live), y, posterior.draws.shape)
        prior, fitted = self._with_draws(runs.prior(posterior.estimate.intercept)), self
        if posterior.make_guide is not None:
            # A variational fit's usual draws lack the sites that the log prior is of.
            fitted = self._with_draws(runs.drawn_from(posterior.make_guide(), seed=1))
        made = fitted.whole(max_values)
        made |= groups.prior_groups(prior.result, made, prior._replicate, max_values)
        if sites := fitted.result.posterior.sites:
            return made | {"log_prior": groups.per_draw(self.result, runs.log_prior(sites))}
        warnings.warn(
            f'A fit by "{posterior.method}" keeps too little of its draws for the group '
            '\'log_prior\'. For a sensitivity check, use method="vem" or method="nuts".',
            CurvesiftWarning,
            stacklevel=3,
        )
        return made

    def without_program(self) -> "Record":
        """For pickling, which drops the program. The groups that only it can make are made now."""
        if self.result.live is None or self.result.family.is_named:
            return self
        tree = groups.as_tree(self.result, self.for_file())
        return Record(self.result, None, partial(tree.copy, deep=True))

    def _with_draws(self, drawn: "Drawn") -> "Record":
        """Returns this record with other draws, such as the prior's, of the same variables."""
        posterior = self.result.posterior
        own = {
            name: (drawn.sites | drawn.draws.own_sites)[name] for name in posterior.draws.own_sites
        }
        shared = {str(name): drawn.draws.values_of(str(name)) for name in posterior.draws.posterior}
        draws = replace(
            Draws.of(shared | of_own_sites(own)), sample_stats=posterior.draws.sample_stats
        )
        posterior = replace(posterior, draw=lambda: draws, sites=drawn.sites)
        return replace(self, result=replace(self.result, posterior=posterior))

    def _recorded(self, max_values: int) -> Groups:
        """The groups from which the large ones follow: the parameters and the data."""
        if self.stored is not None:
            return {name: node.to_dataset() for name, node in self.stored().children.items()}
        assert self.table is not None
        return groups.recorded(self.result, self.table, max_values)

    def _replicator(self, recorded: Groups) -> Replicator | None:
        """What draws new responses for the fitted rows; None if those rows are not to be had."""
        if self.table is not None:
            return self._replicate
        if not training.can_replicate(self.result, recorded):
            return None
        return lambda: training.replicate(self.result, training.stored_rows(self.result, recorded))

    def _replicate(self) -> list[np.ndarray]:
        """Returns new responses and the observed ones' log densities, as (chain, draw, row).

        A built-in family draws them itself. A user's own likelihood needs its program to be run.
        """
        live, sites = self.result.live, self.result.posterior.sites
        if self.result.family.is_named or live is None or not sites:
            assert self.table is not None
            return training.replicate(self.result, self.table)
        from curvesift.results.prediction.program import replicate_program

        y = live.problem.prepared.y.copy()
        return replicate_program(live.problem, sites, copy_of_design(live), y)[:2]
