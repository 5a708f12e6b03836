"""Chooses the order of a model of samples, from `order`, `tol` or the samples' own noise."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from stableproj_solvers.arrays import Array
from stableproj_solvers.threads import small_blas

from .._errors import AccuracyError, GuaranteeError, InputError
from .._request import DEFAULT_TOL, Request
from .._results import Reduction
from .._samples import Samples
from . import activity, remarks
from .guarantee import Outcome, certified, forms
from .methods import BY_NAME
from .survey import EXACT, PATIENCE, Survey
from .target import Target
from .work import Work

#: Without an `order`, no more states than this are tried: the passivity step takes minutes beyond.
MOST_STATES = 600
#: The fit aims at this fraction of the tolerance, for what lies between the samples.
HEADROOM = 0.9
#: An error is at the noise when its rms and its peak are within these factors of a vector fit's.
#: With an `order` to spend, its peak must be no higher.
NEAR_NOISE = (1.2, 1.5)
#: Samples that can each be fitted to this fraction of their own size are clear of the noise.
CLEAR_OF_NOISE = 0.05
#: A model with a larger error is of no use, unless the samples' noise accounts for it.
USELESS = 0.1
#: The order is found to within this fraction.
ORDER_STEP = 0.04
#: When the guarantee costs too much accuracy, up to this many other orders are tried, each this
#: factor from the last.
OTHER_ORDERS, ORDER_RATIO = 4, 1.35
#: A repair that multiplies the error by less than the first is not worth another try at the same
#: order, and by less than the second, not worth another order.
CHEAP_REPAIR, TOLERABLE_REPAIR = 1.2, 1.5
#: An error has reached its floor when there are this many states for each pole of a good vector
#: fit, it is within this factor of that fit's, and the next order does not lower it by this factor.
#: Short of the first two it may only be pausing, as it does when several ports are alike.
AMPLE, NEAR_FLOOR, STALLED = 2, 4.0, 1.1
#: With no goal set, the smallest order within this factor of that floor is taken.
THRIFT = 1.2
#: The operations of one passivity repair for each port and cube of the order, as measured.
REPAIR_COST = 2500
#: A vector fit this many times off the aim has too few poles for any refinement to make up.
FAR_OFF = 20.0


def fitted(samples: Samples, request: Request, method: str) -> Reduction:
    """A certified model of the samples in the request's band."""
    samples = samples._within(request.band)
    _check_request(samples, request, method)
    unavoidable = 0.0
    notes: list[str] = []
    if request.guarantee == "passive":
        unavoidable, notes = activity.admit(samples, request.tol)
    with small_blas():
        search = _Search(samples, request, method, unavoidable)
        if request.tol is None and request.order is not None:
            outcome = search.most_accurate()
        else:
            outcome = search.smallest()
            if (plain := search.fallback()) is not None:
                notes.append(remarks.on_fallback(outcome.reduction))
                outcome = plain
    result = outcome.reduction
    notes += remarks.on_order(result, search.survey, request) + remarks.on_response(result, samples)
    if search.work.exhausted:
        notes.append(remarks.CUT_SHORT)
    result = replace(result, notes=(*samples.notes, *notes, *result.notes))
    request.report(1.0, "done")
    if not result.error <= search.limit():
        raise AccuracyError(remarks.on_miss(result, search.survey, request, unavoidable), result)
    return result


def _check_request(samples: Samples, request: Request, method: str) -> None:
    if not isinstance(method, str) or method not in BY_NAME:
        raise InputError(
            f"for samples, method must be one of {', '.join(map(repr, BY_NAME))}, not {method!r}; "
            "the other methods project matrices, so fit a model first"
        )
    for name in ("shifts", "rows", "objective"):
        if getattr(request, name) != getattr(Request(), name):
            raise InputError(f"{name} applies to the projection of a System, not to samples")
    if len(samples.hertz) < 2:
        raise InputError(
            f"a model needs samples at two frequencies or more, and there is only one, at "
            f"{samples.hertz[0]:g} Hz"
        )
    if not samples.values.any():
        raise InputError("every sample is zero, so there is no response to fit")


def _surveyed(
    samples: Samples, request: Request, work: Work, aim: float, free: bool
) -> tuple[Target, Survey]:
    """An impedance spans decades, and its small values matter as much as its large ones.

    So when no goal was set, each frequency is fitted to its own size, unless noise drowns it.
    """

    def survey(pointwise: bool) -> tuple[Target, Survey]:
        target = Target.of(samples, request.decay, work, pointwise=pointwise)
        return target, Survey.of(target, aim, request)

    if not (free and samples.kind == "immittance"):
        return survey(False)
    relative = survey(True)
    if (error := relative[1].knee.error) <= aim:
        return relative
    plain = survey(False)
    return relative if error <= CLEAR_OF_NOISE and plain[1].knee.error > aim else plain


class _Search:
    def __init__(self, samples: Samples, request: Request, method: str, unavoidable: float) -> None:
        self.samples, self.request, self.unavoidable = samples, request, unavoidable
        self.free = free = request.order is None and request.tol is None
        self.aim = DEFAULT_TOL if free else request.tol or 0.0
        self.work = Work(request)
        self.work.begin("finding how well the samples can be fitted")
        self.target, self.survey = _surveyed(samples, request, self.work, self.aim, free)
        self.method = BY_NAME[method](self.target, self.survey, request.guarantee is not None)
        # More states than the best vector fit has could only follow the noise.
        # When none is any good, there is no telling, and the user's goal decides.
        reference = self.survey.best if free or self.survey.understood else self.survey.fits[-1]
        useful = max(reference.modes.order, 1) * samples.inputs
        self.ceiling = min(useful, request.order or MOST_STATES)
        self.name = method
        self.outcomes: list[Outcome] = []
        self.failure: GuaranteeError | None = None

    def most_accurate(self) -> Outcome:
        """The most accurate model of at most the given order."""
        floor_in_reach = self.survey.stalled(thrifty=True)
        order = higher = self._first_accepted() if floor_in_reach else self.ceiling
        self._certify(order)
        if self.request.guarantee != "passive" or self._exhausted():
            return self._best()
        # A costly repair may want more states to work with, or fewer that go astray out of band.
        least = max(self._errors(order).max(), self.unavoidable, EXACT)
        for _ in range(OTHER_ORDERS):
            if higher >= self.ceiling or (before := self._score()) <= CHEAP_REPAIR * least:
                break
            self._certify(higher := self._next(higher))
            if self._score() >= before:
                break
        for _ in range(OTHER_ORDERS):
            order = int(order / ORDER_RATIO)
            if not order or self._exhausted() or self._settled(least):
                break
            if self._settled(self._errors(order).max()):
                break
            self._certify(order)
        return self._best()

    def smallest(self) -> Outcome:
        """The smallest model that meets the aim, or, with no `tol`, that reaches the noise."""
        order = self._first_accepted()
        self._certify(order)
        if self._exhausted():
            return self._best()
        error = self._errors(order).max()
        for _ in range(OTHER_ORDERS):
            if order >= self.ceiling or self._score() <= self.aim:
                break
            if max(error, self.unavoidable) > self.aim and self._settled(error):
                break
            order = self._next(order)
            self._certify(order)
        return self._best()

    def fallback(self) -> Outcome | None:
        """A plain vector fit within a `tol` that was missed. It is too large to make passive."""
        request, tol = self.request, self.request.tol or np.inf
        if self.name != "auto" or request.guarantee == "passive" or self._score() <= tol:
            return None
        for fit in self.survey.fits:
            if fit.error <= tol and fit.modes.order * self.samples.inputs <= self.ceiling:
                self.work.begin("certifying a vector fit")
                with suppress(GuaranteeError):
                    model = fit.realized(self.target)
                    outcome = certified(model, self.samples, self.target, request, "vector-fitting")
                    if outcome.score <= tol:
                        return outcome
        return None

    def limit(self) -> float:
        """The largest error that may be returned. Noise excuses the default tolerance."""
        if not self.free:
            return self.request.tol or np.inf
        floor = self.survey.best.error + self.unavoidable if self.survey.understood else 0.0
        return max(USELESS, NEAR_FLOOR * floor)

    def _next(self, order: int) -> int:
        return min(self.ceiling, max(int(order * ORDER_RATIO), order) + 1)

    def _settled(self, error: float) -> bool:
        """Whether the best result so far is about all that a fit with this error allows."""
        return self._score() <= max(TOLERABLE_REPAIR * (error + self.unavoidable), EXACT)

    def _errors(self, order: int, aim: float | None = None) -> Array:
        self.work.begin(f"fitting {order} states")
        return self.target.errors_of(self.method.model(order, aim))

    def _trial(self, order: int) -> tuple[bool, float]:
        """Whether this order is enough, and its error."""
        survey, goal = self.survey, max(HEADROOM * self.aim, EXACT)
        if self.request.tol is not None or survey.knee.error <= self.aim or not survey.understood:
            error = float(self._errors(order, goal).max())
            return error <= goal, error
        noise = survey.knee if self.free else survey.best
        peak = (NEAR_NOISE[1] if self.free else 1) * noise.error
        errors = self._errors(order, peak)
        error, rms = float(errors.max()), np.sqrt(np.mean(errors**2))
        near = error <= peak and rms <= NEAR_NOISE[0] * noise.prediction
        return bool(near or error <= goal), error

    def _first_accepted(self) -> int:
        """Galloping, then bisection. If no order will do, the one where the error stalled."""
        best = self.survey.best.error
        # A model has no more poles than states, so it needs as many as a vector fit does.
        floor = max(self.aim, best)
        far = FAR_OFF * floor
        low = max((fit.modes.order for fit in self.survey.fits if fit.error > far), default=-1)
        low = min(low, self.ceiling - 1)
        # A vector fit that meets `tol` shows that it can be met, though not by a passive model.
        within_reach = best <= (self.request.tol or 0) and self.request.guarantee != "passive"
        patience = PATIENCE if within_reach else 1
        ample = self.survey.knee.modes.order * min(self.samples.inputs, AMPLE)
        errors: dict[int, float] = {}
        while True:
            high = self._next(low)
            accepted, errors[high] = self._trial(high)
            if accepted:
                break
            earlier = min(list(errors.values())[:-patience], default=np.inf)
            flat = earlier < min(STALLED * min(errors.values()), NEAR_FLOOR * floor)
            stalled = flat and high >= ample and self.survey.understood
            if high >= self.ceiling or stalled or self.work.exhausted:
                good = (THRIFT if self.free else 1) * min(errors.values())
                return min(order for order, error in errors.items() if error <= good)
            low = high
        while high - low > max(1, ORDER_STEP * high) and not self.work.exhausted:
            middle = (low + high) // 2
            low, high = (low, middle) if self._trial(middle)[0] else (middle, high)
        return high

    def _certify(self, order: int) -> None:
        """Give the fit of this order its guarantee, trying other ways until one is cheap."""
        request, method, best = self.request, self.method, np.inf
        passive = request.guarantee == "passive"
        if self._exhausted():
            return
        for model in method.toward_passive(order) if passive else [method.model(order)]:
            before = self.target.errors_of(model).max()
            if before >= best:
                return
            for form in forms(model, self.target, request):
                self.work.begin(f"certifying {order} states")
                self.work.add(passive * REPAIR_COST * self.samples.inputs * order**3)
                try:
                    outcome = certified(form, self.samples, self.target, request, self.name)
                except GuaranteeError as error:
                    self.failure = error
                    continue
                self.outcomes.append(outcome)
                best = min(best, outcome.score)
                cheap = CHEAP_REPAIR * max(before, self.unavoidable)
                if best <= max(self.aim, cheap, EXACT) or self._exhausted():
                    return

    def _exhausted(self) -> bool:
        return bool(self.outcomes) and self.work.exhausted

    def _score(self) -> float:
        return min((outcome.score for outcome in self.outcomes), default=np.inf)

    def _best(self) -> Outcome:
        if not self.outcomes:
            raise GuaranteeError(str(self.failure)) from self.failure
        return min(self.outcomes, key=lambda outcome: outcome.score)
