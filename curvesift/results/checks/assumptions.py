"""Run the checks of a fit's assumptions, whose outcomes make the table `fit.checks`.

They ask whether the noise has the assumed shape and a constant variance, whether one row decides
the fit, whether a scalar covariate gives the response away, and whether the effects are linear. The
other files of this folder hold the checks themselves. Each reads an `Evidence`, which is the fit's
rows, residuals and uncertainty, and returns a `Check`: passed or not, what was found, and a remedy.
"""

from collections.abc import Sequence

import numpy as np

from curvesift.data.oddness import Odd, Usual
from curvesift.infer.choosing.chooser import Setup
from curvesift.infer.posterior import Posterior
from curvesift.results.checks.classes import first_failure
from curvesift.results.checks.evidence import Evidence
from curvesift.results.checks.influence import influential_rows, telling_scalars
from curvesift.results.checks.linearity import flexible_effects, linear_effects
from curvesift.results.checks.noise import constant_variance, noise_shape
from curvesift.results.checks.outcome import Check
from curvesift.terms.prepare import Preparer


def check_assumptions(
    evidence: Evidence,
    by_class: Sequence[Evidence],
    setup: Setup,
    preparer: Preparer,
    usual: dict[str, Usual],
    odd: Sequence[Odd],
) -> dict[str, Check]:
    """Returns each check's outcome, by the name of its assumption.

    The check of independent rows is run separately, because every fit needs it for its intervals.

    `by_class` is the evidence of each class against the rest, or else `evidence` alone. `usual` has
    each covariate's usual values, and `odd` the rows that lie far from those.
    """
    table = preparer.table
    # Repeated scans of a sample are merged into one row, but odd values are sought in each scan.
    scans = table.scans[0] if table.scans else table
    # Interactions are screened on a sample of a large table. These are its places among the checked
    # rows, which may themselves be just that sample.
    is_whole = len(evidence.fitted) == table.n_obs
    screened = preparer.sampled if is_whole else np.arange(len(evidence.fitted))
    return {
        "noise shape": noise_shape(evidence),
        "constant variance": constant_variance(evidence, setup.variance),
        "influential rows": first_failure(
            lambda own: influential_rows(own, scans, usual, odd), by_class
        ),
        "telling scalars": telling_scalars(evidence, setup.displaced),
        # A flexible fit does not assume linear effects, so there is nothing to test.
        "linear effects": flexible_effects(setup.has_dropped)
        if setup.is_flexible
        else first_failure(lambda own: linear_effects(own, preparer.screen, screened), by_class),
    }


def convergence(posterior: Posterior) -> Check:
    """Returns the check that the engine converged, with its failures as the remedy."""
    if posterior.converged:
        return Check(True, f'The method "{posterior.method}" converged.')
    found = f'The method "{posterior.method}" did not converge.'
    return Check(False, found, " ".join(posterior.failures))
