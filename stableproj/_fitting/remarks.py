"""What the user should know about a fitted model, in sentences."""

import numpy as np

from stableproj_solvers.arrays import Array
from stableproj_solvers.statespace import gains

from .._request import DEFAULT_TOL, Request
from .._results import Reduction
from .._samples import Samples
from .._wording import counted, frequency
from .survey import Survey
from .target import DYNAMIC_RANGE

#: A response this many times larger than the samples beside it is worth a warning.
SURPRISE = 3.0
#: So is an error this large relative to the response at its own frequency.
LOCALLY_WRONG = 0.1
#: Samples that start above this fraction of their top frequency say nothing of DC.
FAR_FROM_DC = 0.1

CUT_SHORT = "The search reached its limit of work, so another order may do better."


def on_order(result: Reduction, survey: Survey, request: Request) -> list[str]:
    """Why the order is what it is, where that is not what was asked."""
    order = result.model.order
    if request.order is not None:
        if request.tol is None and order < request.order and result.method == "auto":
            return [f"The model has {counted(order, 'state')}: more would gain little or nothing."]
    elif request.tol is None and result.error > DEFAULT_TOL:
        if survey.target.work.exhausted:
            return [f"The default tolerance of {DEFAULT_TOL:g} was not reached."]
        return [
            f"The default tolerance of {DEFAULT_TOL:g} was not reached, so the order was chosen "
            f"where the error stops improving. {_limit(survey, result.error, DEFAULT_TOL)}".strip()
        ]
    return []


def on_fallback(missed: Reduction) -> str:
    """Why a plain vector fit was returned."""
    return (
        f"The refined fit stopped at an error of {missed.error:.1e} with "
        f"{counted(missed.model.order, 'state')}, so method 'vector-fitting' was used."
    )


def on_miss(result: Reduction, survey: Survey, request: Request, unavoidable: float) -> str:
    """The message of an AccuracyError."""
    tol = request.tol or DEFAULT_TOL
    cause = _limit(survey, result.error, tol)
    if unavoidable > tol:
        cause = f"The data are not passive, so no passive model is within {unavoidable:.2g}."
    elif survey.target.work.exhausted:
        cause = f"{CUT_SHORT} {cause}"
    elif request.order is not None and not survey.stalled(thrifty=False):
        cause = "A higher order may meet it."
    return (
        f"tol={tol:g} was not met: the best model has {counted(result.model.order, 'state')} "
        f"and an error of {result.error:.2e}. {cause}"
    ).strip()


def _limit(survey: Survey, error: float, tol: float) -> str:
    best = survey.best
    if not survey.understood:
        return (
            "No stable model follows these samples: they may be too far apart for their "
            "resonances or delay, or come from an unstable system, or have the sign of their "
            "phase reversed."
        )
    if best.error <= tol or error > SURPRISE * best.error:
        return (
            f"A vector fit reaches {best.error:.1e}, but with any number of states and any "
            "response outside the band."
        )
    return (
        f"With any number of poles it stays near {best.error:.1e}, which points to noise in the "
        "samples, or to samples that are not quite causal."
    )


def on_response(result: Reduction, samples: Samples) -> list[str]:
    """Where the model says more than the samples can."""
    model, sizes, (low, high) = result.model, gains(samples.values), samples.band
    notes = _on_peaks(result, samples, sizes)
    if model.order * (model.inputs + model.outputs) > samples.values.size:
        notes.append(
            f"{len(sizes)} samples are few for {counted(model.order, 'state')}, so the error "
            "between them may be larger."
        )
    if low > FAR_FROM_DC * high:
        notes.append(f"The samples start at {frequency(low)}, so the DC response is a guess.")
    local = result.details["errors"] * sizes.max() / np.maximum(sizes, DYNAMIC_RANGE * sizes.max())
    if samples.kind == "immittance" and local.max() > max(LOCALLY_WRONG, SURPRISE * result.error):
        notes.append(
            f"The error is relative to the largest sample. At "
            f"{frequency(samples.hertz[local.argmax()])} it is {local.max():.2g} times the "
            "response there; with neither order nor tol, each frequency is fitted to its own size."
        )
    return notes


def _on_peaks(result: Reduction, samples: Samples, sizes: Array) -> list[str]:
    model, (low, high), notes = result.model, samples.band, []
    peaks = np.unique(model.poles().imag) / (2 * np.pi)
    peaks = peaks[peaks > 0]
    heights = gains(model.response(peaks)) if len(peaks) else peaks
    inside = (low < peaks) & (peaks < high)
    after = np.searchsorted(samples.hertz, peaks[inside])
    beside = np.maximum(sizes[after - 1], sizes[after]) + result.error * sizes.max()
    if len(sharp := peaks[inside][heights[inside] > SURPRISE * beside]):
        others = f" and at {len(sharp) - 1} more frequencies" if len(sharp) > 1 else ""
        notes.append(
            f"The model has a peak between two samples at {frequency(sharp[0])}{others}. "
            "Its height is inferred; sample more finely there to confirm it."
        )
    if samples.kind == "scattering" and heights[~inside].max(initial=0) > SURPRISE * sizes.max():
        highest = np.where(inside, 0, heights).argmax()
        notes.append(
            f"Outside the samples the model's gain reaches {heights[highest]:.3g}, at "
            f"{frequency(peaks[highest])}. A passive model would keep it below 1."
        )
    return notes
