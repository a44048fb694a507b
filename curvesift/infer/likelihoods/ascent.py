"""Improve a likelihood's variational parameters, while the terms' priors stay as they are.

The parameters are such things as the rows' weights. Given them, the coefficients follow from a
ridge regression, which also gives the *bound* on the log evidence and proposes the next parameters.
A step towards that proposal is halved until the bound does not fall.
"""

import numpy as np

from curvesift.infer.likelihoods.ridge import OnColumns, Parameters, RidgeFit
from curvesift.progress import keep_moving

# A step that gains less, in nats, changes the evidence by under 2%.
_LEAST_GAIN = 0.02
# A step that still loses after so many halvings leads nowhere.
_HALVINGS = 12


def ascend(
    likelihood: OnColumns, parameters: Parameters, most_steps: int, known: RidgeFit | None = None
) -> tuple[Parameters, RidgeFit]:
    """Take up to `most_steps` steps. Return the last parameters, and the regression at them.

    `known` is the regression at the first `parameters`, if that has been made.
    """
    fit = known or likelihood.regress(parameters)
    has_parameters = parameters.logs.size > 0 or parameters.rows is not None
    for _ in range(most_steps if has_parameters else 0):
        if (step := _longest_gaining_step(likelihood, parameters, fit)) is None:
            break
        before, (share, parameters, fit) = fit.bound, step
        if fit.bound - before < _LEAST_GAIN * share:
            break
    return parameters, fit


def _longest_gaining_step(
    likelihood: OnColumns, parameters: Parameters, fit: RidgeFit
) -> tuple[float, Parameters, RidgeFit] | None:
    """Step towards the parameters that `fit` proposes.

    Returns the share of the way that was gone, the parameters there and their regression; or None
    if no step is worth taking.
    """
    loss = np.inf
    for share in 0.5 ** np.arange(_HALVINGS):
        keep_moving()
        trial = parameters.towards(fit.updated, share)
        try:
            with np.errstate(all="ignore"):  # A wild step is refused by its bound.
                found = likelihood.regress(trial)
        except np.linalg.LinAlgError:
            continue
        if found.bound >= fit.bound - 1e-9:  # Equal up to rounding counts as no loss.
            return share, trial, found
        longer_loss, loss = loss, fit.bound - found.bound
        # The bound is concave near its top, so it lies below the line through the last two trials.
        # If that line passes by the start, no shorter step can gain.
        if np.isfinite(loss) and abs(longer_loss - 2 * loss) < _LEAST_GAIN:
            break
    return None
