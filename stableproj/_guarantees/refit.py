"""Output repair for stability: mirror the unstable poles, then fit C and D again in the band."""

from dataclasses import replace

import numpy as np

from stableproj_solvers.arrays import Array, real_columns
from stableproj_solvers.modal import joined, partition
from stableproj_solvers.statespace import StateSpace, gains

from .._band import Band
from .._wording import pole_list
from .projection import Draft
from .stability import CLEARANCE, needs_moving

#: Rounds of reweighting toward the smallest largest error; little is gained after these.
ROUNDS = 8
#: Directions that the band sees less than this would fit it only by a huge gain outside.
UNSEEN = 1e-9
#: D changes only if that divides the error by this, for a feedthrough shows at every frequency.
FEEDTHROUGH_GAIN = 2.0


def repaired(draft: Draft, omega: Array, target: Array, band: Band, decay: float) -> Draft:
    """A stable model of the same order that follows `target` at the points `omega`."""
    bad, good = partition(draft.model, lambda poles: needs_moving(poles, band, decay))
    if not bad.model.order:
        return draft
    line = 2 * decay * (1 + CLEARANCE) * np.eye(bad.model.order)
    flipped = replace(bad.model, A=-bad.model.A - line, C=-bad.model.C)
    form = joined(replace(bad, model=flipped), good)
    fits = [refit(form.model, omega, target, feedthrough) for feedthrough in (False, True)]
    changes_d = fits[1][1] * FEEDTHROUGH_GAIN < fits[0][1]
    model, error = fits[changes_d]
    note = (
        f"The poles at {pole_list(bad.model.poles)} were mirrored and "
        f"{'C and D were' if changes_d else 'C was'} fitted again in the band, so the model is no "
        f"longer a projection. That left an error of {error / gains(target).max():.2g}."
    )
    return draft.then(Draft(model, form.left, form.right, form.left, (note,), repaired=True))


def refit(
    model: StateSpace, omega: Array, target: Array, feedthrough: bool
) -> tuple[StateSpace, float]:
    """The C (and D) with the smallest largest error, by Lawson's reweighting, and that error."""
    points = 1j * omega
    inputs = model.B.shape[1]
    features = model.states(points)
    if feedthrough:
        features = np.vstack([features, np.repeat(np.eye(inputs)[:, None], len(omega), axis=1)])
    missing = (target - model.response(points)).transpose(1, 0, 2)
    weights = np.ones(len(omega))
    best, least = np.zeros((len(model.C), len(features))), gains(missing.transpose(1, 0, 2)).max()
    for _ in range(ROUNDS):
        X, Y = (real_columns(part * np.sqrt(weights)[:, None]) for part in (features, missing))
        lengths = np.linalg.norm(X, axis=0)
        lengths[lengths == 0] = 1
        change = np.linalg.lstsq(X / lengths, Y, rcond=UNSEEN)[0].T / lengths
        errors = gains((missing - np.tensordot(change, features, 1)).transpose(1, 0, 2))
        if errors.max() < least:
            best, least = change, errors.max()
        if not errors.any():
            break
        weights *= np.maximum(errors / errors.max(), 1e-2)
        weights /= weights.max()
    D = model.D + best[:, model.order :] if feedthrough else model.D
    return replace(model, C=model.C + best[:, : model.order], D=D), float(least)
