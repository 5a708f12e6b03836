"""Tells the user about unstable poles of the original, and whether they matter."""

import numpy as np

from stableproj_solvers.modal import partition
from stableproj_solvers.statespace import largest_gain

from .._bases.reference import Reference
from .._guarantees.stability import needs_moving
from .._wording import pole_list

#: A pole of the intermediate model whose mode leaves this residual is a pole of the original.
CONFIRMED = 1e-5
#: Unstable modes inside the band that carry this share of the response are physics, not artefacts.
DOMINANT = 0.03


def instability_notes(reference: Reference, error: float, dt: float | None) -> list[str]:
    """At most one sentence on the unstable poles that the Krylov space has found."""
    band, yardstick, space = reference.band, reference.yardstick, reference.subspace.space
    draft = reference.draft
    if reference.signs is not None or not needs_moving(draft.model.poles, band, 0.0).any():
        return []
    unstable = draft.then(partition(draft.model, lambda p: needs_moving(p, band, 0.0))[0])
    poles, modes = np.linalg.eig(unstable.model.A)
    small, W = unstable.right @ modes, reference.subspace.basis.columns
    modes = W @ small.real + 1j * (W @ small.imag)
    push, mass = (M @ modes.real + 1j * (M @ modes.imag) for M in (space.A, space.E))
    sizes = np.maximum(np.abs(poles), band.low) * np.linalg.norm(mass, axis=0)
    poles = poles[np.linalg.norm(push - mass * poles, axis=0) < CONFIRMED * sizes]
    if not len(poles):
        return []

    inside = poles[np.abs(poles) <= band.high]
    share = 0.0
    if len(inside):
        near = partition(
            unstable.model,
            lambda p: np.abs(p[:, None] - inside).min(axis=1) <= CONFIRMED * np.abs(p),
        )[0]
        share = largest_gain(near.model.response(1j * yardstick.omega), yardstick.scale)

    def listed(values: np.ndarray) -> str:
        return (
            pole_list(values) if dt is None else "z = " + pole_list((1 + values) / (1 - values), "")
        )

    if share > DOMINANT:
        return [
            f"The instability is real: the original has unstable poles at {listed(inside)}, inside "
            f"the band, that carry {100 * min(share, 1):.0f} % of its peak response. No stable "
            "model behaves like it."
        ]
    if share > error / 10:
        return [
            f"The original has unstable poles at {listed(inside)}, inside the band. They carry "
            f"{share:.2g} of its peak response, which limits the accuracy of a stable model."
        ]
    return [
        f"The original is unstable, with poles at {listed(poles)} that matter little in the band."
    ]
