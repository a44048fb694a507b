"""What every engine returns: its probabilities and estimates, and its draws as ArviZ's groups.

The probabilities and estimates stand beside the draws because VEM has them in closed form, without
Monte Carlo error. Its draws are made only when a band or a prediction first needs them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from curvesift.infer.draws import Draws

if TYPE_CHECKING:  # It imports JAX, which a saved fit does without.
    from curvesift.infer.vem.splits import Mixture

Subsets = list[tuple[tuple[int, ...], float]]
"""Subsets of the covariates, each as their indices and its probability."""


class Estimate(NamedTuple):
    """Point estimates on the design's centred columns. Several predictors are a first axis."""

    coefficients: np.ndarray
    intercept: Any
    noise_variance: float | None = None
    group_effect: np.ndarray | None = None
    group_variance: float | None = None
    correlation: float | None = None
    cutpoints: np.ndarray | None = None

    def along(self, weights: np.ndarray) -> "Estimate":
        """With one predictor, which is this weighted sum of the several."""
        return self._replace(
            coefficients=weights @ self.coefficients,
            intercept=weights @ self.intercept,
            group_effect=None if self.group_effect is None else weights @ self.group_effect,
        )


@dataclass(frozen=True, eq=False)
class Posterior:
    """An engine's answer.

    Attributes:
        inclusion, inclusion_error: per covariate, its probability and the Monte Carlo error of it.
        term_probability: per term, the probability that it is on.
        subsets: the probable ones, most probable first.
        draw: makes the `draws`.
        metrics: the engine's own figures, such as its evidence or its R-hat.
        failures: each reason why it has not converged, with the remedy.
        notes: anything else that the user must be warned of.
        params: estimates of the program's `numpyro.param` sites.
        effective_parameters: the trace of the smoother matrix of a Gaussian fit.
        counted_parameters: what adjusted R² charges for.
        root: R with R'R the covariance of the coefficients and the intercept, in VEM's most
            probable component. It spares the checks from drawing. None for the other engines.
        make_guide: makes the fitted variational distribution, if the engine has one.
        sites: a sampler's draws of all the program's latent sites, to run the program at.
        mixture: VEM's components, from which further questions are answered.

    The last six serve while the fit is checked or the program is at hand, and are not saved.
    """

    method: str
    inclusion: np.ndarray
    inclusion_error: np.ndarray
    term_probability: np.ndarray
    subsets: Subsets
    estimate: Estimate
    draw: Callable[[], Draws]
    metrics: Mapping[str, float] = field(default_factory=dict)
    failures: Sequence[str] = ()
    notes: Sequence[str] = ()
    params: dict[str, np.ndarray] = field(default_factory=dict)
    effective_parameters: float = 0.0
    counted_parameters: float = 0.0
    root: np.ndarray | None = None
    make_guide: Callable[[], Callable[..., None]] | None = None
    sites: dict[str, np.ndarray] = field(default_factory=dict)
    mixture: "Mixture | None" = None

    @property
    def converged(self) -> bool:
        return not self.failures

    @cached_property
    def draws(self) -> Draws:
        return self.draw()

    def __getstate__(self) -> dict[str, Any]:
        """Functions cannot be pickled, so the draws are made now."""
        dropped: dict[str, Any] = dict.fromkeys(["draw", "make_guide", "root", "mixture"])
        return vars(self) | dropped | {"draws": self.draws, "sites": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, draw=lambda: state["draws"])
