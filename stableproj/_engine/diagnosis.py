"""What the intermediate model shows about the original: unstable poles, and lack of passivity."""

import numpy as np

from stableproj_solvers.arrays import Array
from stableproj_solvers.modal import partition
from stableproj_solvers.statespace import largest_gain

from .._bases.reference import Reference
from .._bases.subspace import CONFIRMED
from .._guarantees import bilinear
from .._guarantees.positive_real import depths
from .._wording import frequency, poles_in_plane

#: Unstable modes inside the band that carry this share of the response are physics, not artefacts.
DOMINANT = 0.03


def unstable_modes(reference: Reference) -> tuple[Array, Array, float]:
    """The confirmed unstable poles, those in the band, and the share of the peak these carry."""
    band, yardstick, draft = reference.band, reference.yardstick, reference.draft
    poles = reference.subspace.unstable_poles(draft, band)
    # Round-off splits a double pole at zero by about this much.
    poles = poles[np.abs(poles) > min(1e-7 * band.high, 1e-4 * band.low)]
    inside = poles[(band.low <= np.abs(poles)) & (np.abs(poles) <= band.high)]
    if not len(inside):
        return poles, inside, 0.0
    part = partition(
        draft.model, lambda p: np.abs(p[:, None] - inside).min(axis=1) <= CONFIRMED * np.abs(p)
    )[0]
    return poles, inside, largest_gain(part.model.response(1j * yardstick.omega), yardstick.scale)


def passivity_gap(reference: Reference) -> tuple[float, float]:
    """How far the original is from passive in band, relative to its peak, and at what rad/s."""
    yardstick = reference.yardstick
    if reference.passive:
        return 0.0, reference.band.low
    gaps = depths(yardstick.values, reference.system.kind) * yardstick.inside / yardstick.top
    return max(float(gaps.max()), 0.0), float(yardstick.omega[gaps.argmax()])


def is_out_of_reach(reference: Reference, tol: float) -> bool:
    """Whether the original itself is plainly too unstable, or too active, for the tolerance."""
    guarantee, level = reference.request.guarantee, 3 * max(tol, reference.uncertainty)
    if guarantee == "passive" and passivity_gap(reference)[0] > level:
        return True
    return guarantee is not None and unstable_modes(reference)[2] > max(DOMINANT, level)


def instability_notes(reference: Reference, error: float, dt: float | None) -> list[str]:
    """At most one note on the unstable poles that the Krylov space has found."""
    poles, inside, share = unstable_modes(reference)
    if not len(poles):
        return []

    def listed(values: Array) -> str:
        return poles_in_plane((1 + values) / (1 - values) if dt else values, dt is not None)

    if share > DOMINANT:
        return [
            f"The instability is real: the original has unstable poles at {listed(inside)}, inside "
            f"the band, that carry {100 * min(share, 1):.0f} % of its peak response. No stable "
            "model behaves like it."
        ]
    if error / 10 < share < 10 * error:
        return [
            f"The original has unstable poles at {listed(inside)}, inside the band. They carry "
            f"{share:.2g} of its peak response, which limits the accuracy of a stable model."
        ]
    return [
        f"The original is unstable, with poles at {listed(poles)}. A stable model can follow its "
        "response in the band, but not that growth."
    ]


def activity_notes(reference: Reference, error: float, dt: float | None) -> list[str]:
    """A note if the original is not passive in the band by enough to matter."""
    gap, omega = passivity_gap(reference)
    if gap <= max(error / 10, 3 * reference.uncertainty, 1e-9):
        return []
    hertz = omega / (2 * np.pi) if dt is None else bilinear.unwarp(omega, dt)
    return [
        f"The original is not passive: at {frequency(hertz)} it is short by {gap:.2g} of its peak "
        "response, so no passive model has a smaller error than that."
    ]
