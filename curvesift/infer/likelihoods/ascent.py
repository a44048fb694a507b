"""The likelihood's step of a sweep: raise the evidence lower bound, with the priors held."""

import numpy as np

from curvesift.infer.likelihoods.ridge import OnColumns, Parameters, RidgeFit

# A step that gains less, in nats, changes the evidence by under 2%.
_LEAST_GAIN = 0.02
# A step that still loses after so many halvings started at the top, up to rounding.
_HALVINGS = 12


def ascend(
    likelihood: OnColumns, parameters: Parameters, most_steps: int
) -> tuple[Parameters, RidgeFit]:
    """Better parameters, and the ridge regression at them."""
    fit = likelihood.regress(parameters)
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
    """Towards the parameters that `fit` proposes: the share of the way, and where it ends."""
    for share in 0.5 ** np.arange(_HALVINGS):
        trial = parameters.towards(fit.updated, share)
        try:
            with np.errstate(all="ignore"):  # A wild step is refused by its bound.
                found = likelihood.regress(trial)
        except np.linalg.LinAlgError:
            continue
        if found.bound >= fit.bound - 1e-9:  # Equal up to rounding counts as no loss.
            return share, trial, found
    return None
