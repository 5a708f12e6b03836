"""Models from samples. The numerics are imported on use."""

from .._report import Report
from .._request import Request
from .._results import Reduction
from .._samples import Samples

#: The two textbook routes, each by itself. method="auto" combines them and refines the result.
METHODS = ("vector-fitting", "loewner")


def reduce_samples(samples: Samples, request: Request, method: str) -> Reduction:
    """`reduce` for samples: the band and the error come from them."""
    from .search import fitted

    return fitted(samples, request, method)


def check_samples(samples: Samples) -> Report:
    """`check` for samples: whether each of them is passive."""
    from .activity import report

    return report(samples)
