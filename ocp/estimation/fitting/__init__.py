"""Finding parameters, with their covariance, from logged inputs and outputs."""

from .fitter import fit
from .result import Fit

__all__ = ["Fit", "fit"]
