"""Models from samples. The numerics are imported on use."""

from typing import TYPE_CHECKING

from .._request import Request
from .._results import Reduction
from .._samples import Samples

if TYPE_CHECKING:
    from .._check import Report

#: The two textbook routes, each by itself. method="auto" combines them and refines the result.
METHODS = ("vector-fitting", "loewner")


def reduce_samples(samples: Samples, request: Request, method: str) -> Reduction:
    """`reduce` for samples: the band and the error come from them."""
    from .search import fitted

    return fitted(samples, request, method)


def check_samples(samples: Samples) -> "Report":
    """`check` for samples: whether each of them is passive."""
    from .activity import report

    return report(samples)
