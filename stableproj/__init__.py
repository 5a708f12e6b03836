"""Small, accurate, provably stable or passive models of large linear systems."""

from . import convert, gallery
from ._errors import AccuracyError, GuaranteeError, InputError, StableProjError
from ._formats import load, save
from ._reduce import reduce, stabilize
from ._results import Reduction
from ._samples import Samples
from ._system import System

__all__ = [
    "AccuracyError",
    "GuaranteeError",
    "InputError",
    "Reduction",
    "Samples",
    "StableProjError",
    "System",
    "convert",
    "gallery",
    "load",
    "reduce",
    "save",
    "stabilize",
]
