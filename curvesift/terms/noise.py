"""What a design says of the rows' noise: their precisions, their order in time, and its tails."""

from dataclasses import dataclass, field

import jax
import numpy as np

from curvesift.data.table import Table
from curvesift.terms.layout import Array
from curvesift.terms.serial import carry_of, links, usual_step


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Noise:
    """`design.noise`.

    Attributes:
        weights: each row's known precision, of mean 1.
        previous, gap: with `order=`, the row before each in its group, and the time since then in
            usual steps. A first row is its own `previous`.
        spread: an SD of the response that gross values do not inflate.
        is_heavy: whether the evidence asks for Student-t noise.
    """

    weights: Array
    previous: Array
    gap: Array
    spread: Array
    is_weighted: bool = field(metadata={"static": True})
    is_serial: bool = field(metadata={"static": True})
    is_heavy: bool = field(default=False, metadata={"static": True})

    def carry(self, rho: Array) -> Array:
        """Each row's correlation with the one before, if `rho` is that over one usual step."""
        return carry_of(rho, self.previous, self.gap)


def noise_of(table: Table, is_serial: bool, whole: Table | None = None) -> Noise:
    """If the table has some rows of a `whole` one, it takes that one's step and spread."""
    whole, count = whole or table, table.n_obs
    y, previous, gap = whole.response, np.arange(count), np.ones(count)
    if is_serial:
        previous, gap = links(table.time, table.group, usual_step(whole.time, whole.group))
    spread = 1.4826 * np.median(np.abs(y - np.median(y))) or y.std(ddof=1)
    return Noise(table.weights, previous, gap, spread, table.roles.weights is not None, is_serial)
