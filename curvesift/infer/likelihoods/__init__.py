"""Every likelihood as a weighted regression, which is all that VEM, variational EM, knows of it.

`ridge.py` says what a likelihood must offer, and `ascent.py` improves its parameters. Normal noise
and several classes have likelihoods of their own here, for speed. Any other family is fitted by
quadrature of its log density, and so needs no code in this folder.
"""

from curvesift.infer.likelihoods.cumulative import CumulativeLikelihood
from curvesift.infer.likelihoods.densities import FamilyLikelihood, ProgramLikelihood
from curvesift.infer.likelihoods.gaussian import GaussianLikelihood
from curvesift.infer.likelihoods.ridge import Likelihood
from curvesift.infer.likelihoods.softmax import SoftmaxLikelihood
from curvesift.model.families._programmed import Programmed
from curvesift.model.families.ordinal import Ordinal
from curvesift.model.prior import Prior
from curvesift.terms.prepare import Prepared


def likelihood_of(hierarchy: Prior, prepared: Prepared, on_rows: bool = False) -> Likelihood:
    """Return the likelihood that suits the family which was read from the program.

    With `on_rows`, it keeps the data's own rows even where fewer equivalent ones would do.
    """
    family = hierarchy.family
    if hierarchy.correlation or (family.is_conjugate and not family.freedom):
        return GaussianLikelihood(hierarchy, prepared, on_rows)
    if isinstance(family, Programmed):
        return ProgramLikelihood(hierarchy, prepared, family)
    if isinstance(family, Ordinal):
        return CumulativeLikelihood(hierarchy, prepared, family)
    if family.predictors:
        return SoftmaxLikelihood(hierarchy, prepared)
    return FamilyLikelihood(hierarchy, prepared)
