"""The one guarantee stage: from a pair (V, U0) to a model in certified form."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from stableproj_solvers.arrays import Array
from stableproj_solvers.errors import SolverError
from stableproj_solvers.modal import dissipative_form
from stableproj_solvers.statespace import StateSpace, gains

from .._band import Band
from .._errors import GuaranteeError
from .._request import Request
from .._system import Kind, System
from .projection import ALGEBRAIC, Draft, Parent, Residual

#: With a singular E, poles this far above the band are the round-off of poles at infinity. Their
#: sign means nothing, so they become D and a term in s, at an error of the inverse square of this.
INFINITE = 1e5


@dataclass(frozen=True, eq=False)
class Enforced:
    """A model in certified form with its projection pair, and the rows of U that changed."""

    model: System
    U: Array
    V: Array
    rows: Array
    notes: tuple[str, ...]
    repaired: bool = False

    @classmethod
    def of(cls, draft: Draft, like: System, rows: Array | None = None) -> "Enforced":
        """The draft as a System. The states that carry a term in s have zero columns in U and V."""
        model = like._with(*draft.model.descriptor())
        padding = ((0, 0), (0, model.order - draft.model.order))
        notes = draft.notes
        if model.order > draft.model.order:
            notes += ("The response grows with s, so the model's E is singular.",)
        rows = np.zeros(0, dtype=int) if rows is None else rows
        return cls(
            model,
            np.pad(draft.left, padding),
            np.pad(draft.right, padding),
            rows,
            notes,
            draft.repaired,
        )


@dataclass(frozen=True, eq=False)
class Truth:
    """The response that a repair should follow, at sorted points in rad/s."""

    band: Band
    omega: Array
    values: Array
    weights: Array


def in_certified_form(
    draft: Draft,
    kind: Kind,
    request: Request,
    truth: Truth,
    parent: Parent | None = None,
    *,
    keep: Literal["moments", "poles", "nothing"] = "poles",
) -> Draft:
    """A stable draft in the coordinates of its proof, made passive first if that is asked.

    The passivity LMI may move U within `parent`; without one only repair is used. `keep` is what
    the caller would rather keep than gain accuracy.
    """
    try:
        if request.guarantee != "passive":
            return draft.then(dissipative_form(draft.model, truth.band.round_off))
        return _passive(draft, kind, request, truth, parent, keep)
    except (SolverError, np.linalg.LinAlgError) as error:
        raise GuaranteeError(f"no certificate was found: {error}") from error


def fastest_pole(band: Band, singular: bool) -> float:
    """Poles beyond this are folded into D and a term in s."""
    return INFINITE * band.high if singular else np.inf


def is_singular(E: Array) -> bool:
    """Whether a small E is singular but for round-off."""
    sizes = np.linalg.svd(E, compute_uv=False)
    return bool(len(E)) and bool(sizes[-1] <= ALGEBRAIC * sizes[0])


def without_idle_slope(model: StateSpace, band: Band) -> StateSpace:
    """Drops a term in s that is only the trace of folded poles."""
    if not model.slope.any():
        return model
    gain = gains(model.response(1j * band.even(9))).max()
    return model.without_slope_below(gain / band.high / INFINITE)


def _passive(
    draft: Draft,
    kind: Kind,
    request: Request,
    truth: Truth,
    parent: Parent | None,
    keep: str,
) -> Draft:
    from .passivity import make_passive

    residual, freedom = None, None
    # The LMI would move the poles, and a decay margin fixes where they may be.
    if parent is not None and draft.model.order and not request.decay:
        residual = Residual.of(parent, draft.right, truth.band.centre, request.rows)
        freedom = (residual.R_A, residual.R_B) if len(residual.R_A) else None
    result = make_passive(
        draft.model,
        kind,
        truth.omega,
        target=truth.values,
        weights=truth.weights,
        freedom=freedom,
        sdp_solver=request.sdp_solver,
        keep_moments=keep == "moments",
        move_poles=keep == "nothing" and not request.decay,
    )
    if residual is not None and result.Z is not None:
        draft = replace(draft, left=draft.left + residual.Q @ result.Z.T)
    return draft.then(
        Draft(result.model, result.left, result.right, result.left, result.notes, result.repaired)
    )
