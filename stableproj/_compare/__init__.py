"""`compare`: stableproj beside the classical reducers, at one order and on one true response."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

from .._errors import InputError
from .._interop import coerce
from .._request import Guarantee, Progress, Request
from .results import Comparison


def compare(
    system: Any,
    *,
    order: int,
    band: tuple[float, float] | None = None,
    methods: str | Sequence[str] | None = None,
    guarantee: Guarantee = "stable",
    shifts: Sequence[complex] | None = None,
    points: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Reduce `system` to `order` with stableproj and with other methods, and measure each model.

    system : a `System`, `Samples`, or anything else that `reduce` takes.
    band : (low, high) in hertz. Left out, it is estimated as in `reduce`.
    methods : one name, a list, or "all"; the default is "galerkin". A classical method's name
        gives its raw model, and "tbr+stable" or "tbr+passive" its certified one. "nearest" is
        Galerkin with the published nearest-U LMI, and "delete-unstable" is Galerkin with its
        unstable poles deleted. Samples are compared with "vector-fitting" and "loewner".
    guarantee : that of the "stableproj" row, which always comes first, and of "nearest".
    shifts : expansion points in rad/s, for every method that matches moments.
    points : the size of the log-spaced grid of true solves, to which the resonances are added.
        The default is 400, and fewer for a large model.
    progress : called with a fraction from 0 to 1 and a few words.

    A method that fails is a row with its reason. `InputError` is raised for unusable arguments.
    """
    request = Request(order=order, band=band, guarantee=guarantee, shifts=shifts, progress=progress)
    if order is None:
        raise InputError("compare needs an order, so that the models are of one size")
    if points is not None and not (isinstance(points, Integral) and points >= 2):
        raise InputError(f"points must be a whole number of at least 2, not {points!r}")

    from .run import run

    return run(coerce(system), request, methods, points)
