"""From a stable model to a passive one in certified form: as it is, by the LMI, or by repair."""

from dataclasses import dataclass

import numpy as np

from stableproj_solvers.arrays import Array
from stableproj_solvers.errors import SolverError
from stableproj_solvers.statespace import StateSpace

from ..._errors import GuaranteeError, InputError
from ..._system import Kind
from . import lmi
from .goal import Goal, make_goal
from .margin import NO_FEEDTHROUGH
from .modes import joined, separate
from .parts import Parts, is_certified

#: A change of the response below this is round-off, and is not called a repair.
UNCHANGED = 1e-8
#: A projection keeps its moments, so it is preferred to repair unless its error is this much larger.
MUCH_WORSE = 1.5
#: The highest orders whose LMI each solver ends in a few seconds, and in about a minute. The second
#: applies when the user chose the moments.
QUICK_LMI = {"scs": 44, "clarabel": 30}
LARGEST_LMI = {"scs": 90, "clarabel": 50}
#: The LMI's answer is certified by moving it at most this much, or it is not a projection.
LMI_ACCURACY = 1e-7


@dataclass(frozen=True, eq=False)
class Passive:
    """A model with storage function xᵀx.

    left, right : its coordinates, model.A = leftᵀ(A + Z·R_A)right and model.B = leftᵀ(B + Z·R_B).
    Z : the change of projection that the LMI made, or None.
    repaired : whether C, D or the slope was changed.
    """

    model: StateSpace
    left: Array
    right: Array
    Z: Array | None
    repaired: bool
    notes: tuple[str, ...]


def make_passive(
    model: StateSpace,
    kind: Kind,
    omega: Array,
    *,
    target: Array | None = None,
    freedom: tuple[Array, Array] | None = None,
    sdp_solver: str = "scs",
    weights: Array | None = None,
    keep_moments: bool = False,
) -> Passive:
    """The passive model nearest to `target`, the true response at the sorted rad/s `omega`.

    `model` is stable and in continuous time. `freedom` is (R_A, R_B): every other left basis gives
    A + Z·R_A and B + Z·R_B. Without it no SDP is solved. With `keep_moments`, a passive projection
    is returned whenever one is found, even if repair would be more accurate. `weights` multiply
    the error at each frequency.
    """
    if model.D.shape[0] != model.D.shape[1]:
        raise InputError(
            f"a passive model needs as many outputs as inputs, and this one has "
            f"{model.D.shape[0]} and {model.D.shape[1]}"
        )
    if is_certified(model, kind):
        return Passive(model, np.eye(model.order), np.eye(model.order), None, False, ())
    goal = make_goal(model, omega, target, weights)
    try:
        parts = Parts(model, kind, goal)
        kept = parts.as_it_is()
        if kept is not None and goal.moved_to(model).error(kept.model) <= UNCHANGED:
            return Passive(kept.model, kept.left, kept.right, None, False, ())
        projected, reason = None, ""
        if freedom is not None:
            projected, reason = _by_lmi(model, kind, goal, freedom, sdp_solver, keep_moments)
        before = goal.error(model)
        cost = np.inf if projected is None else goal.error(projected.model)
        if projected is not None and (keep_moments or cost <= MUCH_WORSE * before):
            return projected
        form = parts.repaired()
    except (SolverError, np.linalg.LinAlgError) as error:
        raise GuaranteeError(f"no passive model was found: {error}") from error
    if kept is not None and goal.error(kept.model) <= goal.error(form.model):
        form = kept
    if projected is not None:
        if cost <= MUCH_WORSE * goal.error(form.model):
            return projected
        reason = f"The passive projection had an error of {cost:.1e}. "
    notes = _repair_notes(model, form.model, kind, goal, reason)
    return Passive(form.model, form.left, form.right, None, True, notes)


def _by_lmi(
    model: StateSpace,
    kind: Kind,
    goal: Goal,
    freedom: tuple[Array, Array],
    solver: str,
    insist: bool,
) -> tuple[Passive | None, str]:
    """A passive projection, or a sentence on why there is none."""
    if not (model.order and len(freedom[0])):
        return None, ""
    if model.order > (LARGEST_LMI if insist else QUICK_LMI)[solver]:
        return None, f"The passivity LMI would be slow at order {model.order}. "
    form = joined(*separate(model))
    R_A, R_B = freedom[0] @ form.right, freedom[1]
    if not lmi.can_exist(form.model, kind, R_A, R_B):
        return None, "No passive model takes the values that this basis matches. "
    if not insist and goal.violation(goal.values, kind) > max(goal.error(model), UNCHANGED):
        return None, "The original is not passive in the band. "
    failure = None, "The LMI found no passive projection. "
    found = lmi.passive_change(form.model, kind, R_A, R_B, solver)
    if found is None:
        return failure
    Z, P = found
    changed = lmi.changed(form.model, Z, R_A, R_B)
    try:
        certified = Parts(changed, kind, goal).as_it_is()
    except (GuaranteeError, SolverError):
        return failure
    if certified is None or goal.moved_to(changed).error(certified.model) > LMI_ACCURACY:
        return failure
    whole = form.then(certified)
    return Passive(whole.model, whole.left, whole.right, form.right @ Z, False, ()), ""


def _repair_notes(
    before: StateSpace, after: StateSpace, kind: Kind, goal: Goal, reason: str
) -> tuple[str, ...]:
    """What was changed, and what it cost."""
    step = np.linalg.norm(after.D - before.D, 2) / goal.peak
    moved = goal.moved_to(before).error(after)
    slope = np.linalg.norm(after.slope - before.slope, 2) * goal.omega[-1] / goal.peak
    names = ["C"] * bool(before.order) + ["D"] * bool(step > NO_FEEDTHROUGH)
    names += ["the term in s"] * bool(slope > NO_FEEDTHROUGH)
    note = (
        f"{reason}Output repair changed {' and '.join(names or ['D'])} to make the model passive, "
        f"which moved the response in the band by {moved:.1e} of its peak"
    )
    if goal.error(before) > UNCHANGED:
        note += f" and took the error from {goal.error(before):.1e} to {goal.error(after):.1e}"
    notes = [note + "."]
    if kind == "immittance" and after.D.any() and not before.D.any():
        notes.append(
            f"D was zero. The passive model has a feedthrough of {step:.1e} of the peak response."
        )
    return tuple(notes)
