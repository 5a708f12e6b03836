"""Spends the freedom left in U on accuracy, by steps that keep the model stable.

The LMI changes U least, which need not change the response least. With ρ(s) the residual of the
current model, a further change Z moves the response by C(sI − A)⁻¹·Z·ρ(s) to first order. That
gives Gauss–Newton steps, and Lawson's reweighting turns them toward the smallest largest error.
V is untouched, so its moments stay matched.
"""

from dataclasses import dataclass, replace

import numpy as np

from stableproj_solvers.arrays import Array, real_columns
from stableproj_solvers.errors import SolverError
from stableproj_solvers.modal import modal_form
from stableproj_solvers.statespace import StateSpace, gains, largest_gain

from .._request import Request
from .projection import Draft, Parent, Residual
from .stability import projected
from .stage import Truth

#: No step takes a pole's damping ratio below this, or below half the least that the model began
#: with: an optimum that leans on the axis rings in the simulator.
LEAST_DAMPING = 0.02
#: No step takes a pole this far above both the band and the model's fastest pole.
FARTHEST = 30.0
#: Entries of H that one step fits; a finer grid only costs time.
FITTED_ENTRIES = 5000
#: A result must equal the projection by its U to this share of the peak, or moments are lost.
FAITHFUL = 1e-9


@dataclass(frozen=True)
class Effort:
    """When to stop: at an absolute error, after some steps, or after some arithmetic.

    `dampings` are the Levenberg–Marquardt parameters tried at each step.
    """

    goal: float
    steps: int
    flops: float
    dampings: tuple[float, ...]
    minimax: bool


def descended(
    draft: Draft, parent: Parent, truth: Truth, request: Request, effort: Effort
) -> Draft:
    """The stable projection of least error that was found; `draft` itself if none is better."""
    model, outputs = draft.model, len(parent.C)
    stride = -(-truth.values.size // FITTED_ENTRIES)
    points, target = 1j * truth.omega[::stride], truth.values[::stride]
    importance = truth.weights[::stride]
    residual = Residual.of(parent, draft.right, truth.band.centre, request.rows)
    rank = min(residual.firm, 2 * model.B.shape[1] + 2)
    unknowns = model.order * rank
    steps = min(effort.steps, int(effort.flops / (8 * (target.size + unknowns) * unknowns**2 + 1)))
    if steps < 3 or not 0 < unknowns <= target.size:
        return draft

    region = _Region(model.poles, truth.band.high, request.decay)
    current = replace(draft, model=_with_residual(model, residual, rank))
    records, lowest, weights = [], np.inf, np.ones(len(points))
    for step in range(steps + 1):
        values = current.model.response(points)
        missing = target - values[:, :outputs]
        errors = gains(missing) * importance
        if errors.max() < lowest:
            records.append(current)
            lowest = errors.max()
        if lowest <= effort.goal or step == steps:
            break
        if effort.minimax:
            weights = np.maximum(weights * np.sqrt(errors / errors.max()), 1e-3 * weights.max())
        scale = (importance * np.sqrt(weights / weights.max()))[:, None, None]
        try:
            fit = _Linearisation(
                current.model, points, values[:, outputs:] * scale, missing * scale
            )
        except np.linalg.LinAlgError:  # What has been gained so far is still good.
            break
        best, least = None, np.linalg.norm(missing * scale)
        for Z in (length * fit.step(mu) for mu in effort.dampings for length in (1.0, 0.3)):
            moved = _moved(current.model, Z, outputs)
            trial = _outputs(moved, outputs)
            if region.holds(trial.poles):
                cost = np.linalg.norm((target - trial.response(points)) * scale)
                best, least = ((Z, moved), cost) if cost < least else (best, least)
        if best is None:
            break
        try:
            left = current.left + residual.Q[:, :rank] @ best[0].T
            current = replace(current, left=left).then(modal_form(best[1]))
        except (SolverError, np.linalg.LinAlgError):
            break
    for record in reversed(records[1:]):
        result = replace(record, model=_outputs(record.model, outputs))
        if is_faithful(result, parent, truth):
            return result
    return draft


class _Region:
    """Where the poles may go."""

    def __init__(self, poles: Array, top: float, decay: float) -> None:
        sizes = np.abs(poles)
        self._damping = min(
            LEAST_DAMPING, (-poles.real[sizes > 0] / sizes[sizes > 0]).min(initial=1) / 2
        )
        self._farthest, self._decay = FARTHEST * max(top, sizes.max()), decay

    def holds(self, poles: Array) -> bool:
        sizes = np.abs(poles)
        left = poles.real < -np.maximum(self._damping * sizes, self._decay)
        return bool((left & (sizes < self._farthest)).all())


class _Linearisation:
    """The least-squares problem C(sI − A)⁻¹·Z·ρ ≈ missing, factored for any damping."""

    def __init__(self, model: StateSpace, points: Array, residuals: Array, missing: Array) -> None:
        seen = _outputs(model, missing.shape[1]).transposed().states(points)
        J = np.einsum("qkp,krm->qrkpm", seen, residuals, order="C")
        self._shape = J.shape[:2]
        J = real_columns(J.reshape(-1, missing.size))
        lengths = np.linalg.norm(J, axis=0)
        self._lengths = np.where(lengths > 0, lengths, 1)
        problem = np.hstack([J / self._lengths, real_columns(missing[None])])
        R = np.asarray(np.linalg.qr(problem, mode="r"))
        left, self._sizes, self._right = np.linalg.svd(R[:-1, :-1])
        self._rhs = left.T @ R[:-1, -1]

    def step(self, damping: float) -> Array:
        filtered = self._rhs * self._sizes / (self._sizes**2 + damping**2)
        return (filtered @ self._right / self._lengths).reshape(self._shape)


def _with_residual(model: StateSpace, residual: Residual, rank: int) -> StateSpace:
    """The model with ρ as further outputs."""
    R_A, R_B = residual.R_A[:rank], residual.R_B[:rank]
    C, D, slope = (
        np.vstack([model.C, R_A]),
        np.vstack([model.D, R_B]),
        np.vstack([model.slope, 0 * R_B]),
    )
    return StateSpace(model.A, model.B, C, D, slope)


def _outputs(model: StateSpace, count: int) -> StateSpace:
    return StateSpace(model.A, model.B, model.C[:count], model.D[:count], model.slope[:count])


def _moved(model: StateSpace, Z: Array, outputs: int) -> StateSpace:
    return replace(model, A=model.A + Z @ model.C[outputs:], B=model.B + Z @ model.D[outputs:])


def is_faithful(draft: Draft, parent: Parent, truth: Truth, share: float = FAITHFUL) -> bool:
    """Whether multiplying out the projection by the draft's bases gives its response."""
    points = 1j * truth.band.even(25)
    try:
        again = projected(parent, draft.right, draft.left, truth.band, np.inf).model
    except SolverError:
        return False
    drift = largest_gain(again.response(points) - draft.model.response(points))
    return drift <= share * largest_gain(truth.values)
