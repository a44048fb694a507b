"""Ordered classes 0, 1, ... with proportional odds: P(y > k) = expit(predictor − cutpoint k).

So one effect serves all classes. The program samples the gaps between neighbouring cutpoints, at
the site named by `GAPS`, and its intercept shifts all the cutpoints together.
"""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import log_expit

from curvesift.errors import InputError, listing
from curvesift.model.families import _maths as xp
from curvesift.model.families._base import Rows
from curvesift.model.families._classes import Classes
from curvesift.model.families.bernoulli import Bernoulli
from curvesift.terms.layout import Array

GAPS = "cutpoint_gaps"


@dataclass(frozen=True)
class Ordinal(Classes):
    codes: tuple[int, ...] = field(default=(0, 1), compare=False)

    name = "ordinal"
    is_ordered = True

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> Array:
        """A class's probability is expit(a) − expit(b), for the predictor less its two cutpoints.

        That equals expit(a) expit(−b) (1 − exp(b − a)), which loses no digits far in a tail. The
        lowest class has only the second factor, and the highest only the first.
        """
        code, highest = xp.asarray(y).astype(int), rows.cutpoints.shape[-1]
        has_lower, has_upper = code > 0, code < highest
        lower = xp.take(rows.cutpoints, code - 1, axis=-1, mode="clip")
        upper = xp.take(rows.cutpoints, code, axis=-1, mode="clip")
        gap = xp.where(has_lower & has_upper, upper - lower, 1.0)
        return (
            (has_lower & has_upper) * xp.log(-xp.expm1(-gap))
            - has_lower * xp.softplus(lower - predictor)
            - has_upper * xp.softplus(predictor - upper)
        )

    def log_probabilities(self, predictor: Array, rows: Rows) -> Array:
        """Give the same product for all classes at once, which needs each expit only once."""
        cutpoints = rows.cutpoints[..., None, :]
        beyond = predictor[..., None] - cutpoints
        logs = np.zeros((*beyond.shape[:-1], beyond.shape[-1] + 1))
        logs[..., 1:] = log_above = log_expit(beyond)
        logs[..., :-1] += log_above - beyond
        logs[..., 1:-1] += np.log(-np.expm1(-np.diff(cutpoints)))
        return logs

    def sample(self, rng: np.random.Generator, predictor: Array, sigma: Array, rows: Rows) -> Array:
        """The class is the number of cutpoints below the predictor plus logistic noise."""
        latent = predictor + xp.logit(rng.random(predictor.shape))
        return xp.sum(latent[..., None] > rows.cutpoints[..., None, :], axis=-1)

    def in_order(self, labels: list[str], name: str) -> list[str]:
        """Sort by the number that each label holds, as in "3" or "grade 3"."""
        pattern = r"(?:^-)?\d+(?:\.\d+)?(?:e[+-]\d+)?"
        numbers = [tuple(map(float, re.findall(pattern, label))) for label in labels]
        if len(labels) == 2 and not all(numbers):  # Either order gives the same predictions.
            return list(Bernoulli().read(pd.Series(labels), name)[1])
        if not all(numbers) or len(set(numbers)) < len(labels):
            raise InputError(
                f"The classes of {name!r} ({listing(labels)}) do not say their order. Number them, "
                f"as in '1 {labels[0]}', or make them an ordered pandas Categorical. If they have "
                'no order, pass model=cs.Model(family="categorical").'
            )
        return [label for _, label in sorted(zip(numbers, labels, strict=True))]

    def cutpoints(self, gaps: Array, mean: Array, sd: Array) -> Array:
        """Turn the gaps into cutpoints, along the last axis. `mean` and `sd` are the response's.

        The cutpoints are centred on those that lie among most of the rows. An uncertain gap to a
        rare class then moves no other cutpoint.
        """
        places = np.arange(len(self.codes) - 1)
        rising = gaps @ (places[:-1, None] < places).astype(float)
        weights = 1 / (1 + ((places + 0.5 - mean) / sd) ** 4)
        return rising - (rising @ weights / weights.sum())[..., None]


FAMILY = Ordinal()
