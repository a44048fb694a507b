"""What a design tells the model about the rows' noise: their weights, order in time, and tails.

The design is the model's view of the data, and this is its field `design.noise`. It holds facts
about the rows only. The priors on the noise's variance and correlation are in the model. Serial
noise is a first-order autoregression along the rows' time (see `serial.py`).
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import numpy as np

from curvesift.data.table import Table
from curvesift.terms.layout import Array
from curvesift.terms.serial import carry_of, links, usual_step


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Noise:
    """The structure of the rows' noise.

    Attributes:
        weights: each row's precision, relative to a usual row's.
        previous: for each row, the index of the one before it in time within its group. A first
            row, and any row of independent noise, has its own index.
        gap: the time since that row, in multiples of the median step.
        spread: an SD of the response that gross values do not inflate.
        is_weighted: whether the user gave weights, or the rows' variances were found to differ.
        is_serial: whether the noise is correlated in time.
        kind: the other distribution of the noise that the evidence asks for, such as "student".
    """

    weights: Array
    previous: Array
    gap: Array
    spread: Array
    is_weighted: bool = field(metadata={"static": True})
    is_serial: bool = field(metadata={"static": True})
    kind: str = field(default="", metadata={"static": True})

    def carry(self, rho: Array) -> Array:
        """Returns each row's correlation with the one before, given `rho` for a median step."""
        return carry_of(rho, self.previous, self.gap)


class ChosenNoise(NamedTuple):
    """What the evidence says of the noise: another distribution, a weight for every row, and
    whether it is correlated along the rows.
    """

    kind: str = ""
    weights: np.ndarray | None = None
    is_serial: bool = False

    @property
    def is_chosen(self) -> bool:
        return bool(self.kind) or self.is_serial or self.weights is not None

    def applied_to(self, noise: Noise, rows: np.ndarray | slice) -> Noise:
        """Returns the `noise` of some of the rows with this choice made."""
        if self.weights is not None:
            noise = replace(noise, weights=self.weights[rows], is_weighted=True)
        return replace(noise, kind=self.kind)


AS_GIVEN = ChosenNoise()


def noise_of(table: Table, is_serial: bool, whole: Table | None = None) -> Noise:
    """Returns the noise structure of the table's rows.

    If they are a sample of a `whole` table, the median step and the spread are those of the whole.
    """
    whole, count = whole or table, table.n_obs
    y, previous, gap = whole.response, np.arange(count), np.ones(count)
    if is_serial:
        previous, gap = links(table.time, table.group, usual_step(whole.time, whole.group))
    # The median absolute deviation, scaled to a normal SD. It is 0 if most responses are equal.
    spread = 1.4826 * np.median(np.abs(y - np.median(y))) or y.std(ddof=1)
    return Noise(table.weights, previous, gap, spread, table.roles.weights is not None, is_serial)
