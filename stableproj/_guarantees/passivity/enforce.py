"""From a stable model to a passive one in certified form: as it is, by the LMI, or by repair."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from stableproj_solvers.arrays import Array
from stableproj_solvers.errors import SolverError
from stableproj_solvers.modal import Standard, joined
from stableproj_solvers.statespace import StateSpace

from ..._errors import GuaranteeError, InputError
from ..._system import Kind
from ..._wording import unequal_ports
from ..certificate import is_semidefinite
from . import lmi
from .goal import Goal, make_goal
from .margin import NO_FEEDTHROUGH
from .modes import separate
from .parts import EXACT, Parts, is_certified, splits
from .polish import polished
from .storage import dissipation, in_storage_coordinates, natural_sizes, snapped

#: A change of the response below this is round-off, and is not called a repair.
UNCHANGED = 1e-8
#: A projection keeps its moments, so it is preferred unless its error is this many times repair's.
MUCH_WORSE = 1.5
#: The poles are moved only if that divides the error by this much.
WORTH_MOVING = 1.2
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
    repaired : whether C, D or the slope was changed; with them A and B, if `notes` says so.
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
    move_poles: bool = False,
) -> Passive:
    """The passive model nearest to `target`, the true response at the sorted rad/s `omega`.

    `model` is stable and in continuous time. `freedom` is (R_A, R_B): every other left basis gives
    A + Z·R_A and B + Z·R_B. Without it no SDP is solved. With `keep_moments`, a passive projection
    is returned whenever one is found, even if repair would be more accurate. `weights` multiply
    the error at each frequency. With `move_poles`, or with a `freedom` that need not keep moments,
    a result that lost much accuracy is fitted to the target again, poles included.
    """
    outputs, inputs = model.D.shape
    if outputs != inputs:
        raise InputError(f"a passive model {unequal_ports(inputs, outputs)}")
    if is_certified(model, kind):
        return Passive(model, np.eye(model.order), np.eye(model.order), None, False, ())
    try:
        modes, block = separate(model)
        form = joined(modes, block)
        # In these coordinates the response keeps its digits however far apart the poles are.
        job = _Job(form, kind, make_goal(form.model, omega, target, weights))
        result = job.run(
            list(splits(modes, block, kind, job.goal)), freedom, sdp_solver, keep_moments
        )
        if target is not None and not keep_moments and (move_poles or freedom is not None):
            result = job.polish(result)
    except (SolverError, np.linalg.LinAlgError) as error:
        raise GuaranteeError(f"no passive model was found: {error}") from error
    if not is_semidefinite(dissipation(result.model, kind)):
        raise GuaranteeError("no passive model was found: its storage function fails the test")
    return result


@dataclass(frozen=True)
class _Job:
    """One model, in the coordinates of `separate`, and the routes that may make it passive."""

    form: Standard
    kind: Kind
    goal: Goal

    def run(
        self, parts: list[Parts], freedom: tuple[Array, Array] | None, solver: str, insist: bool
    ) -> Passive:
        goal, model = self.goal, self.form.model
        kept, moved = _as_it_is(parts, goal.moved_to(model))
        if kept is not None and moved <= UNCHANGED:
            return Passive(kept.model, kept.left, kept.right, None, False, ())
        projected, reason = (
            (None, "") if freedom is None else self._by_lmi(*freedom, solver, insist)
        )
        cost = np.inf if projected is None else goal.error(projected.model)
        if projected is not None and (insist or cost <= MUCH_WORSE * goal.error(model)):
            return projected
        candidates = [parts[0].repaired(), *([] if kept is None else [kept])]
        best = min(candidates, key=lambda candidate: goal.error(candidate.model))
        if projected is not None:
            if cost <= MUCH_WORSE * goal.error(best.model):
                return projected
            reason = f"The passive projection had an error of {cost:.1e}. "
        notes = _repair_notes(model, best.model, self.kind, goal, reason)
        return Passive(best.model, best.left, best.right, None, True, notes)

    def polish(self, result: Passive) -> Passive:
        """The result with its poles moved too, if it needs that and gains much by it."""
        goal, model = self.goal, self.form.model
        floor = max(goal.error(model), goal.violation(goal.values, self.kind), EXACT)
        error = goal.error(result.model)
        if self.kind != "immittance" or error <= MUCH_WORSE * floor:
            return result
        try:
            better = polished(result.model, goal, floor)
        except np.linalg.LinAlgError:
            return result  # A trial step put a pole on a sample; the result is passive already.
        if better is None or goal.error(better) * WORTH_MOVING > error:
            return result
        if not is_semidefinite(dissipation(better, self.kind)):
            return result
        note = (
            f"Passivity took the error from {goal.error(model):.1e} to {error:.1e}, so the repair "
            f"also changed A, B, C and D together among the passive models, which gave "
            f"{goal.error(better):.1e}. The model is no longer a projection."
        )
        notes = (note, *_feedthrough_note(model, better, self.kind, goal))
        return replace(result, model=better, repaired=True, notes=notes)

    def _by_lmi(
        self, R_A: Array, R_B: Array, solver: str, insist: bool
    ) -> tuple[Passive | None, str]:
        """A passive projection, or a sentence on why there is none."""
        form, kind, goal = self.form, self.kind, self.goal
        model, R_A = form.model, R_A @ form.right
        if not (model.order and len(R_A)):
            return None, ""
        if model.order > (LARGEST_LMI if insist else QUICK_LMI)[solver]:
            return None, f"The passivity LMI would be slow at order {model.order}. "
        if not lmi.can_exist(model, kind, R_A, R_B):
            return None, "No passive model takes the values that this basis matches. "
        if not insist and goal.violation(goal.values, kind) > max(goal.error(model), UNCHANGED):
            return None, "The original is not passive in the band. "
        # SCS stalls when the storage function is far from xᵀx. Where the moments must be kept, the
        # slower interior-point solver gets a turn.
        second = insist and solver == "scs" and model.order <= LARGEST_LMI["clarabel"]
        for name in [solver, "clarabel"] if second else [solver]:
            found = lmi.passive_change(model, kind, R_A, R_B, name)
            if found is None:
                continue
            Z, P = found
            certified = self._verified(replace(model, A=model.A + Z @ R_A, B=model.B + Z @ R_B), P)
            if certified is not None:
                whole = form.then(certified)
                note = "SCS did not solve the passivity LMI, so Clarabel did."
                notes = () if name == solver else (note,)
                result = Passive(whole.model, whole.left, whole.right, form.right @ Z, False, notes)
                return result, ""
        return None, "The LMI found no passive projection. "

    def _verified(self, model: StateSpace, P: Array) -> Standard | None:
        """The LMI's model in certified form: by its own P, or failing that by a new one."""
        own, old = self.goal.moved_to(model), self.form.model
        try:
            form = in_storage_coordinates(model, P)
            if (np.diag(old.A) < 0).all():
                sizes = natural_sizes(old, self.kind, np.abs(old.poles).max())
                form = replace(form, model=snapped(form.model, self.kind, sizes))
            if is_certified(form.model, self.kind) and own.error(form.model) <= EXACT:
                return form
            kept, moved = _as_it_is(splits(*separate(model), self.kind, self.goal), own)
        except (GuaranteeError, SolverError):
            return None  # The solver's answer is unstable or not passive, whatever its status.
        return kept if moved <= LMI_ACCURACY else None


def _as_it_is(candidates: Iterable[Parts], own: Goal) -> tuple[Standard | None, float]:
    """The certified form nearest to a model's `own` response that needs no repair, if any."""
    best, moved = None, np.inf
    for parts in candidates:
        form = parts.as_it_is()
        if form is not None and (error := own.error(form.model)) < moved:
            best, moved = form, error
        if moved <= UNCHANGED:
            break
    return best, moved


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
    return (note + ".", *_feedthrough_note(before, after, kind, goal))


def _feedthrough_note(before: StateSpace, after: StateSpace, kind: Kind, goal: Goal) -> list[str]:
    if kind != "immittance" or before.D.any() or not after.D.any():
        return []
    size = np.linalg.norm(after.D, 2) / goal.peak
    return [f"D was zero. The passive model has a feedthrough of {size:.1e} of the peak response."]
