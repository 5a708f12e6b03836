"""Output repair: the least in-band change of C and D that makes a damped model passive.

The poles and B stay, so the response is linear in [C D], and each direction v that violates
passivity at a frequency gives one linear inequality, a cut. Each round finds the worst violations,
adds their cuts, and solves for the least change that satisfies all of them.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from stableproj_solvers.arrays import Array
from stableproj_solvers.errors import SolverError
from stableproj_solvers.least_distance import least_distance
from stableproj_solvers.statespace import gains

from .goal import Goal
from .margin import Margin, real_times, whitened
from .storage import SAME_PORT

#: The work is bounded by counts, so that the answer does not depend on the machine's load.
ROUNDS, NEW_CUTS = 80, 200
#: For this many rounds the weights follow the error, which turns least squares toward least peak.
REWEIGHTED_ROUNDS = 12
#: A cut that has held nothing in place for this many rounds is dropped.
IDLE_ROUNDS = 3
#: Cuts ask for a margin that costs about this share of the error, and the search stops when what
#: is still missing costs no more.
MARGIN_SHARE = 0.03
#: Changing the response out of band by its whole size counts as this share of the in-band error.
#: Were it free, each round would only move the violation somewhere else.
OUTSIDE_SHARE = 0.03
#: The least margin asked for: below it the storage function is lost in round-off.
LEAST_MARGIN = 1e-10


class Repaired(NamedTuple):
    """A model in its `Margin`, the frequencies where that is least, and the in-band error."""

    margin: Margin
    dips: Array
    error: float


@dataclass
class _Cuts:
    """Inequalities 2·Re(leftᴴ·[C D]·right) ≥ floor + margin·unit, one to a row."""

    left: Array
    right: Array
    floor: Array
    unit: Array
    idle: Array

    def extended(self, other: "_Cuts") -> "_Cuts":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Cuts(*(np.concatenate(pair) for pair in pairs))

    def pruned(self, active: Array) -> "_Cuts":
        aged = replace(self, idle=np.where(active, 0, self.idle + 1))
        return _Cuts(*(column[aged.idle <= IDLE_ROUNDS] for column in vars(aged).values()))


def repair(start: Margin, goal: Goal, closed: Array, dips: Array) -> Repaired:
    """A passive model near the goal. D stays as it is in the port directions `closed`."""
    fit = _Fit(start, goal, closed)
    margin, cuts, best, level = start, None, None, fit.errors(start).max()
    for index in range(ROUNDS):
        if index or closed.size:
            try:
                margin, cuts = fit.solve(cuts, _wanted(level, fit))
            except SolverError:
                break
        errors = fit.errors(margin)
        dips, values = margin.dips(dips, NEW_CUTS)
        level = errors.max() if cuts is not None else max(level, fit.violation())
        candidate = fit.lifted(margin, dips, values[0])
        settled = index >= REWEIGHTED_ROUNDS or level < LEAST_MARGIN
        if settled and candidate.error <= (1 + MARGIN_SHARE) * level + fit.cost(4 * LEAST_MARGIN):
            extra = margin.crossings(min(values[0], 0) - LEAST_MARGIN)
            dips, values = margin.dips(np.append(dips, extra), NEW_CUTS)
            candidate = fit.lifted(margin, dips, values[0])
            if candidate.error <= (1 + 2 * MARGIN_SHARE) * level + fit.cost(8 * LEAST_MARGIN):
                return candidate
        if best is None or candidate.error < best.error:
            best = candidate
        fresh = _cuts(margin, dips, closed, _wanted(level, fit))
        cuts = fresh if cuts is None else cuts.extended(fresh)
        if index < REWEIGHTED_ROUNDS:
            fit.reweight(errors if index else np.ones_like(errors), level)
    margin, dips = (margin, dips) if best is None else best[:2]
    dips, values = margin.dips(np.append(dips, margin.crossings(0.0)), NEW_CUTS)
    return fit.lifted(margin, dips, values[0])


def _wanted(level: float, fit: "_Fit") -> float:
    return float(np.clip(MARGIN_SHARE * level / fit.cost(1.0), LEAST_MARGIN, MARGIN_SHARE))


def _cuts(margin: Margin, omega: Array, closed: Array, wanted: float) -> _Cuts:
    """One cut for each direction whose margin is short of `wanted`, the deepest first."""
    Phi, G, states = margin.forms(omega)
    scaled, T = whitened(Phi, G)
    values, vectors = np.linalg.eigh(scaled)
    short = np.argsort(values, axis=None, kind="stable")[: min(NEW_CUTS, (values < wanted).sum())]
    at, which = np.unravel_index(short, values.shape)
    directions, ports = (T @ vectors)[at, :, which], len(margin.model.D)
    left, inputs = directions[:, :ports], directions[:, -ports:]
    right = np.hstack([np.einsum("nki,ki->kn", states[:, at], inputs), inputs])
    floor = np.full(len(at), -1.0 if margin.kind == "scattering" else 0.0)
    return _Cuts(left, right, floor, np.ones(len(at)), np.zeros(len(at), int))


class _Fit:
    """The weighted least-squares measure of a change in [C D], and its minimum under cuts."""

    def __init__(self, start: Margin, goal: Goal, closed: Array) -> None:
        self._start, self._goal = start, goal
        self._outputs = np.hstack([start.model.C, start.model.D])
        self._inside = self._regressors(goal.omega)
        self._miss = goal.values - self._response(start)
        self._emphasis = np.ones(len(goal.omega))
        self._outside, self._between = self._anchors()
        self._rules = _equalities(start, closed)
        lifted = replace(start, model=start.lifted(1.0))
        change = self._response(lifted) - self._response(start)
        self._cost = float(goal.errors(goal.values + change).max()) or 1.0
        self.reweight(self._emphasis, max(self.errors(start).max(), self.violation()))

    def errors(self, margin: Margin) -> Array:
        """The in-band errors of a model with the same A and B."""
        return self._goal.errors(self._response(margin))

    def cost(self, amount: float) -> float:
        """The error that comes from raising the margin by `amount` at all frequencies."""
        return amount * self._cost

    def violation(self) -> float:
        """The in-band violation of the first model, which no repair can cost less than."""
        return self._goal.violation(self._response(self._start), self._start.kind)

    def lifted(self, margin: Margin, dips: Array, lowest: float) -> Repaired:
        """The model made passive by brute force, which is cheap once it nearly is."""
        amount = max(0.0, 2 * LEAST_MARGIN - lowest + 0.1 * abs(lowest))
        result = replace(margin, model=margin.lifted(amount))
        return Repaired(result, dips, float(self.errors(result).max()))

    def reweight(self, errors: Array, level: float) -> None:
        """Weigh more where the error is larger (Lawson's method), and factor the measure."""
        self._emphasis = self._emphasis * np.sqrt(0.05 + errors / (errors.max() or 1.0))
        self._emphasis = np.maximum(self._emphasis / self._emphasis.max(), 0.03)
        weights = self._emphasis / np.linalg.norm(self._emphasis) * self._goal.weights
        inside = _real_rows(self._inside * weights[:, None])
        miss = _real_rows(self._miss.transpose(1, 0, 2) * weights[:, None])
        outside = OUTSIDE_SHARE * np.clip(level, LEAST_MARGIN, 1) * self._outside
        still = np.vstack([outside, self._between])
        rows = np.block([[inside, miss], [still, np.zeros((len(still), miss.shape[1]))]])
        size = len(self._inside)
        factor = np.linalg.qr(rows, mode="r")[:size]
        self._R, self._centre = factor[:, :size], factor[:, size:].T
        # In the unknown z = (change of [C D])·Rᵀ − centre, the measure is ‖z‖².
        self._free = self._outputs + self._unwhitened(self._centre)
        rules, values = self._rules
        self._fixed = np.zeros((0, self._outputs.size))
        if len(rules):
            rows = self._whitened(rules.reshape(-1, size)).reshape(len(rules), -1)
            basis, triangle = np.linalg.qr(rows.T)
            gaps = values - np.tensordot(rules, self._free, 2)
            step = basis @ scipy.linalg.solve_triangular(triangle, gaps, trans="T")
            self._free, self._fixed = self._free + self._unwhitened(step), basis.T

    def solve(self, cuts: _Cuts | None, wanted: float) -> tuple[Margin, _Cuts | None]:
        """The best model that satisfies the cuts, and the cuts still worth keeping."""
        outputs = self._free
        if cuts is not None and len(cuts.left):
            right = self._whitened(cuts.right)
            rows = 2 * (cuts.left.conj()[:, :, None] * right[:, None, :]).real
            rows = rows.reshape(len(right), -1)
            for _ in range(2):
                rows = rows - rows @ self._fixed.T @ self._fixed
            held = 2 * (cuts.left.conj() * (cuts.right @ outputs.T)).sum(axis=1).real
            z, active = least_distance(rows, cuts.floor + wanted * cuts.unit - held)
            outputs, cuts = outputs + self._unwhitened(z), cuts.pruned(active)
        n = self._start.model.order
        model = replace(self._start.model, C=outputs[:, :n], D=outputs[:, n:])
        return replace(self._start, model=model), cuts

    def _whitened(self, rows: Array) -> Array:
        return scipy.linalg.solve_triangular(self._R, rows.T, trans="T").T

    def _unwhitened(self, z: Array) -> Array:
        return scipy.linalg.solve_triangular(self._R, z.reshape(self._outputs.shape).T).T

    def _response(self, margin: Margin) -> Array:
        outputs = np.hstack([margin.model.C, margin.model.D])
        return real_times(outputs, self._inside).transpose(1, 0, 2)

    def _regressors(self, omega: Array) -> Array:
        """[(jωI − A)⁻¹B; I] as an array (states + ports, frequencies, inputs)."""
        one = np.eye(len(self._outputs))[:, None, :]
        return np.concatenate([self._start.resolvent(omega), np.repeat(one, len(omega), axis=1)])

    def _anchors(self) -> tuple[Array, Array]:
        """Rows that hold the response still: at all frequencies, and on peaks between samples."""
        goal, poles = self._goal, self._start.resolvent.poles
        peak = goal.peak / goal.weights.max()

        def relative(omega: Array) -> Array:
            regressors = self._regressors(omega)
            size = gains(real_times(self._outputs, regressors).transpose(1, 0, 2))
            return regressors * (goal.peak / np.maximum(size, peak))[:, None]

        everywhere = relative(self._start.grid)
        outside = _real_rows(everywhere) / np.sqrt(everywhere.shape[1])
        # States that no input reaches would otherwise leave the measure singular.
        columns = np.linalg.norm(outside, axis=0)
        ridge = np.diag(np.where(columns > 0, 1e-6 * columns, 1.0))
        sharp = poles[(poles.imag > goal.omega[0]) & (poles.imag < goal.omega[-1])]
        missed = np.abs(sharp.imag[:, None] - goal.omega).min(axis=1) > -2 * sharp.real
        between = np.zeros((0, len(columns)))
        if missed.any():
            between = _real_rows(relative(sharp.imag[missed])) / np.sqrt(len(goal.omega))
        return np.linalg.qr(np.vstack([outside, ridge]), mode="r"), between


def _real_rows(stack: Array) -> Array:
    """(columns, frequencies, inputs) as the real and imaginary rows of a least-squares problem."""
    return np.ascontiguousarray(stack).reshape(len(stack), -1).view(float).T


def _equalities(start: Margin, closed: Array) -> tuple[Array, Array]:
    """Independent rules ⟨rule, [C D]⟩ = value for port directions that keep D + Dᵀ = 0.

    There Cᵀ = PB, so CB is symmetric, and a direction that B ignores has no output.
    """
    model = start.model
    n, m = model.B.shape
    if not closed.size:
        return np.zeros((0, m, n + m)), np.zeros(0)
    _, sizes, turn = np.linalg.svd(model.B @ closed)
    rank = int((sizes > SAME_PORT * np.sqrt(np.abs(start.resolvent.poles).max())).sum())
    ports = closed @ turn.T
    pushed = np.vstack([model.B @ ports, np.zeros((m, ports.shape[1]))])
    others, unit = scipy.linalg.null_space(closed.T), np.eye(n + m)
    zero = [
        np.outer(ports[:, i], pushed[:, j]) - np.outer(ports[:, j], pushed[:, i])
        for i in range(rank)
        for j in range(i)
    ]
    zero += [np.outer(port, state) for port in ports.T[rank:] for state in unit[:n]]
    kept = [np.outer(port, column) for port in ports.T for column in unit[n:]]
    kept += [np.outer(other, port @ unit[n:]) for other in others.T for port in ports.T]
    skew = np.hstack([0 * model.C, (model.D - model.D.T) / 2])
    values = [0.0] * len(zero) + [np.sum(rule * skew) for rule in kept]
    return np.array(zero + kept), np.array(values)
