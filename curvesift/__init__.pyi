# The public names. Type checkers read this file, and so does lazy_loader when the package loads.
from . import datasets as datasets
from . import sklearn as sklearn
from . import studies as studies
from .api import fit as fit
from .data.arrays import dataset as dataset
from .data.files import read as read
from .design.design import Design as Design
from .distributions import Flat as Flat
from .errors import CurvesiftWarning as CurvesiftWarning
from .errors import InputError as InputError
from .errors import ProgramError as ProgramError
from .inference.mean_field.engine import MeanField as MeanField
from .inference.samplers.gibbs import Gibbs as Gibbs
from .inference.samplers.gibbs import GibbsKernel as GibbsKernel
from .inference.samplers.nuts import NUTS as NUTS
from .inference.vem.engine import VEM as VEM
from .model import Model as Model
from .results.comparison import Comparison as Comparison
from .results.comparison import compare as compare
from .results.fit import Fit as Fit
from .results.fits import Fits as Fits
from .results.fits import load as load
from .results.locating.location import Location as Location
from .validation import CrossValidation as CrossValidation
from .validation import cross_validate as cross_validate

__version__: str
