"""Small, accurate, provably stable or passive models of large linear systems."""

from ._errors import AccuracyError, GuaranteeError, InputError, StableProjError
from ._results import Reduction
from ._system import System

__all__ = [
    "AccuracyError",
    "GuaranteeError",
    "InputError",
    "Reduction",
    "StableProjError",
    "System",
]
