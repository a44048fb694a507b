# The public names. Type checkers read this file, and so does lazy_loader when the package loads.
from . import datasets as datasets
from . import sklearn as sklearn
from . import studies as studies
from .api import fit as fit
from .errors import CurvesiftWarning as CurvesiftWarning
from .errors import InputError as InputError
from .errors import ProgramError as ProgramError
from .infer.gibbs.engine import Gibbs as Gibbs
from .infer.gibbs.engine import GibbsKernel as GibbsKernel
from .infer.nuts.engine import NUTS as NUTS
from .infer.paper.engine import MeanField as MeanField
from .infer.vem.engine import VEM as VEM
from .io import read as read
from .io.arrays import dataset as dataset
from .model.distributions import Flat as Flat
from .model.program import Model as Model
from .results.comparison import Comparison as Comparison
from .results.comparison import compare as compare
from .results.fit import Fit as Fit
from .results.fits import Fits as Fits
from .results.fits import load as load
from .results.locating.location import Location as Location
from .terms.design import Design as Design
from .validation import CrossValidation as CrossValidation
from .validation import cross_validate as cross_validate

__version__: str
