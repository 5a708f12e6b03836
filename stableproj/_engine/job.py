"""One reduction from start to finish: its band, its yardstick, and the result it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stableproj_solvers.arrays import Array

from .._band import Band
from .._bases.band import estimate
from .._bases.reference import Reference
from .._bases.yardstick import Errors
from .._errors import AccuracyError, GuaranteeError, InputError
from .._guarantees import bilinear
from .._guarantees.certificate import certify
from .._guarantees.projection import Parent
from .._guarantees.stability import needs_moving, projected
from .._guarantees.stage import Enforced, Truth, fastest_pole
from .._request import Request
from .._results import Reduction
from .._system import System
from .._wording import frequency, unequal_ports
from .diagnosis import activity_notes, instability_notes
from .equations import in_state_order

#: The intermediate model is grown until it is this many times more accurate than what it measures.
CERTAINTY = 10.0
#: A peak of the error between grid points can be this much higher than the grid shows.
GRID_SAFETY = 1.01
#: A search aims this far inside the tolerance, so that a coarser grid of the user's agrees.
HEADROOM = 1.08
#: A band this far above the fastest pole is probably in the wrong unit.
FAR_BELOW = 100.0


@dataclass(frozen=True, eq=False)
class Outcome:
    """A model whose certificate holds, with its measured errors."""

    enforced: Enforced
    errors: Errors
    method: str
    details: Mapping[str, Any]

    def noting(self, *notes: str) -> "Outcome":
        """The same outcome with more notes."""
        return replace(self, enforced=replace(self.enforced, notes=self.enforced.notes + notes))


class Job:
    """`system` is the original in continuous time, with `equations` for the order of its rows."""

    def __init__(self, original: System, request: Request) -> None:
        if request.guarantee == "passive" and original.inputs != original.outputs:
            reason = unequal_ports(original.inputs, original.outputs)
            raise InputError(f"passivity {reason}; ask for guarantee='stable' instead")
        self.original, self.notes = original, list(original.notes)
        twin = original if original.dt is None else bilinear.to_continuous(original)
        self.system, self.equations = in_state_order(twin)
        request.report(0.0, "finding the band")
        self.band, hertz = self._band(request.band)
        if original.dt is not None and request.decay:
            raise InputError("a decay margin is for continuous-time models")
        self.request = replace(request, band=hertz)
        self.hertz = hertz
        self.reference = Reference(self.system, self.band, self.request)

    @property
    def resolved_hertz(self) -> tuple[float, float]:
        """The band in hertz; one from DC starts where the response stops being flat."""
        dt, low = self.original.dt, self.band.low
        return self.hertz[0] or (bilinear.unwarp(low, dt) if dt else low / (2 * np.pi)), self.hertz[
            1
        ]

    @property
    def truth(self) -> Truth:
        """The response in the band, for repairs to follow."""
        yardstick = self.reference.yardstick
        return Truth(self.band, yardstick.omega, yardstick.values, yardstick.weights)

    @property
    def budget(self) -> float:
        """The error that a model may show against the intermediate one and still meet `tol`."""
        return ((self.request.tol or 0.0) - self.reference.uncertainty) / HEADROOM

    def assess(
        self, enforced: Enforced, method: str, details: Mapping[str, Any] | None = None
    ) -> Outcome:
        """Verify the certificate and measure the matrices that would be returned."""
        certify(enforced.model, self.request.guarantee)
        if enforced.model.order > (self.request.order or np.inf):
            raise GuaranteeError(f"the certified model needs {enforced.model.order} states")
        decay = self.request.decay if self.request.guarantee else 0.0
        if decay and needs_moving(enforced.model.poles(), self.band, decay).any():
            raise GuaranteeError(f"a pole lies right of the decay margin of {decay:g} rad/s")
        return Outcome(enforced, self.errors(enforced.model), method, details or {})

    def settled(self, outcome: Outcome) -> Outcome:
        """The outcome, measured against an intermediate model that is good enough for it."""
        reference = self.reference
        while not reference.exhausted and not reference.is_within(outcome.errors.worst / CERTAINTY):
            reference.refine(outcome.errors.worst / CERTAINTY / 2)
            outcome = replace(outcome, errors=self.errors(outcome.enforced.model))
        return outcome

    def result(self, outcome: Outcome) -> Reduction:
        """The Reduction, or AccuracyError if it misses the tolerance."""
        request, enforced = self.request, outcome.enforced
        model, U = enforced.model, enforced.U
        if self.original.dt is not None and model.dt is None:
            model, U = self._discrete(outcome)
        error = float(outcome.errors.reported * GRID_SAFETY + self.reference.uncertainty)
        certificate = certify(model, request.guarantee)
        warnings = instability_notes(self.reference, error, self.original.dt)
        if request.guarantee == "passive":
            warnings += activity_notes(self.reference, error, self.original.dt)
        notes = [*self.notes, *warnings, *enforced.notes, *self._remarks(outcome)]
        if certificate.marginal:
            notes.append("The model is marginal: it has poles on the stability boundary.")
        reduction = Reduction(
            model,
            self.in_original_rows(U),
            enforced.V,
            np.sort(self.equations[enforced.rows]),
            error,
            self.hertz,
            certificate,
            outcome.method,
            tuple(dict.fromkeys(notes)),
            outcome.details,
        )
        request.report(1.0, "done")
        if request.tol is not None and not error <= request.tol:
            limit = [f"The order was limited to {request.order}."] * bool(request.order)
            message = (
                f"tol={request.tol:g} was not met: the best model found ({certificate.claim}, "
                f"order {model.order}) has error {error:.2g}."
            )
            raise AccuracyError(" ".join([message, *warnings, *limit]), reduction)
        return reduction

    def in_original_rows(self, U: Array) -> Array:
        """A left basis of `system` as one of the original."""
        return U[np.argsort(self.equations)]

    def errors(self, model: System) -> Errors:
        """The errors of a small model against the intermediate one."""
        model = model if model.dt is None else bilinear.to_continuous(model)
        identity = np.eye(model.order)
        parent = Parent(model.A, model.B, model.C, model.D, model.E, np.zeros_like(model.D))
        small = projected(parent, identity, identity, self.band, fastest_pole(self.band, True))
        return self.reference.yardstick.measure(small.model, closely=True)

    def _band(self, hertz: tuple[float, float] | None) -> tuple[Band, tuple[float, float]]:
        dt = self.original.dt
        if dt is not None and hertz is not None and hertz[1] * dt > 0.5 * (1 + 1e-12):
            raise InputError(f"the band ends above the Nyquist frequency of {0.5 / dt:g} Hz")

        def rate(edge: float) -> float:
            return 2 * np.pi * edge if dt is None else bilinear.warp(edge, dt)

        if hertz is not None and hertz[0] > 0:
            return Band(min(rate(hertz[0]), rate(hertz[1]) * (1 - 1e-9)), rate(hertz[1])), hertz
        found = estimate(self.system)
        if hertz is not None:
            # Two decades below the slowest pole the response is flat to DC.
            return Band(min(found.band.low / 10, rate(hertz[1]) / 1e3), rate(hertz[1]), True), hertz
        hertz = found.in_hertz(dt)
        self.notes.append(
            f"No band was given, so it was estimated from the poles: "
            f"{frequency(hertz[0])} to {frequency(hertz[1])}."
        )
        self.notes += found.notes
        return Band(rate(hertz[0]), rate(hertz[1])), hertz

    def _discrete(self, outcome: Outcome) -> tuple[System, Array]:
        enforced = outcome.enforced
        model, change = bilinear.to_discrete(enforced.model, self.original)
        if outcome.method == "auto" and self.request.shifts is None:
            self.notes.append(
                "U and V project E, A and B. C and D come from the same projection of the model's "
                "bilinear image in continuous time."
            )
        return model, enforced.U @ change

    def _remarks(self, outcome: Outcome) -> list[str]:
        request, errors, reference = self.request, outcome.errors, self.reference
        notes = list(reference.subspace.space.pencil.notes)
        order = outcome.enforced.model.order
        if request.tol is None and request.order and order < request.order:
            exact = errors.worst < 1e-9
            notes.append(
                f"The model has order {order}, below the {request.order} asked for: "
                + ("it is already exact to round-off." if exact else "more states gained nothing.")
            )
        if reference.uncertainty > max(errors.worst, 1e-9):
            notes.append(
                "The error is mostly the uncertainty of the estimate: the intermediate model "
                f"stopped improving at {reference.uncertainty:.2g}."
            )
        sizes = np.abs(reference.draft.model.poles)
        if self.original.dt is None and len(sizes) and sizes.max() < self.band.low / FAR_BELOW:
            fastest = frequency(sizes.max() / (2 * np.pi))
            notes.append(
                f"Every pole lies far below the band, the fastest near {fastest}, "
                "so the model holds little of the dynamics. The band is in hertz."
            )
        if errors.loaded > max(request.tol or 0.0, 3 * errors.worst):
            notes.append(
                f"With 50 ohms on each port the S-parameters are off by up to {errors.loaded:.2g}, "
                "which is more than the error relative to the peak response."
            )
        return notes
