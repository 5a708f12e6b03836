"""Wins back accuracy that passivity cost, by moving the poles too, within the passive models.

xᵀx proves an immittance passive exactly when W = [[−A, −B], [C, D]] is K + LLᵀ with K skew. So any
K and L give a certified model, and fitting them to the goal is a least-squares problem with no
constraints. It is not convex; Levenberg–Marquardt steps from a repaired model solve it locally.
"""

from dataclasses import replace

import numpy as np

from stableproj_solvers.arrays import Array
from stableproj_solvers.statespace import StateSpace

from .goal import Goal

#: The most steps, and the most operations in all of them: a second or two. A model that could not
#: have the least number of steps is left as it is.
STEPS, LEAST_STEPS, WORK = 60, 8, 3e10
#: Frequencies in the fit at first; the worst of the others joins at each step.
SAMPLES = 50
#: Dissipation that every state keeps, so that round-off cannot undo the certificate.
LEAST_LOSS = 1e-12


def polished(model: StateSpace, goal: Goal, enough: float) -> StateSpace | None:
    """A certified model nearer to the goal than this certified one, or None. Stops at `enough`."""
    n, m = model.B.shape
    # The response has only this many degrees of freedom, however many parameters there are.
    rank, count = min(2 * n * m + m * m + 10, (n + m) ** 2), max(SAMPLES, 3 * n)
    steps = min(STEPS, int(WORK / (8 * count * m * m * (n + m) ** 2 * rank)))
    if not n or steps < LEAST_STEPS or not (np.diag(model.A) < 0).all():
        return None
    problem = _Problem(model, goal)
    x, random = problem.start, np.random.default_rng(0)
    at = np.unique(np.linspace(0, len(goal.omega) - 1, count).round().astype(int))
    best, least, damping = None, goal.error(model), 0.0
    for _ in range(steps):
        residual, J = problem.residual(x, at), problem.jacobian(x, at)
        Q = np.linalg.qr(J @ random.standard_normal((len(x), rank)))[0]
        U, values, Vt = np.linalg.svd(Q.T @ J, full_matrices=False)
        damping = damping or float(residual @ residual)
        stepped = _step(problem, x, at, residual, (Q @ U, values, Vt), damping)
        if stepped is None:
            break
        x, damping = stepped
        errors = goal.errors(goal.response(problem.model(x)))
        at = np.union1d(at, [errors.argmax()])
        if errors.max() < least:
            best, least = problem.model(x), float(errors.max())
        if least <= enough:
            break
    return best


def _step(
    problem: "_Problem",
    x: Array,
    at: Array,
    residual: Array,
    svd: tuple[Array, ...],
    damping: float,
) -> tuple[Array, float] | None:
    """The next point and damping, or None at a minimum."""
    U, values, Vt = svd
    for _ in range(16):
        gain = values / (values**2 + damping)
        removed = values * gain * (U.T @ residual)
        trial = x - Vt.T @ (gain * (U.T @ residual))
        # The valley is narrow and curved, so the step is bent back to the residual it predicted.
        for _ in range(3):
            trial = trial - Vt.T @ (
                gain * (U.T @ (problem.residual(trial, at) - residual) + removed)
            )
        if np.linalg.norm(problem.residual(trial, at)) < np.linalg.norm(residual):
            return trial, damping / 5
        damping *= 4
    return None


class _Problem:
    """The error in terms of the free entries of K and L, with W scaled to entries near one."""

    def __init__(self, model: StateSpace, goal: Goal) -> None:
        n, m = model.B.shape
        self._model, self._goal, self._n = model, goal, n
        self._peak = goal.peak / goal.weights.max()
        self._scale = np.sqrt(np.append(np.linalg.norm(model.A, axis=1), [self._peak] * m))
        W = np.block([[-model.A, -model.B], [model.C, model.D]]) / np.outer(
            self._scale, self._scale
        )
        # A port without feedthrough keeps its row of L at zero and its part of D as it is.
        self._lossy = np.diag(W) > 0
        port = np.arange(n + m) >= n
        fixed = np.outer(port, port) & ~np.outer(self._lossy, self._lossy)
        self._K = (W - W.T) / 2
        self._upper = np.nonzero(np.triu(~fixed, 1))
        self._lower = np.nonzero(np.tril(np.outer(self._lossy, self._lossy)))
        L, lossy = np.zeros_like(W), np.ix_(self._lossy, self._lossy)
        losses, directions = np.linalg.eigh((W + W.T)[lossy] / 2)
        L[lossy] = np.linalg.qr((directions * np.sqrt(np.maximum(losses, LEAST_LOSS))).T)[1].T
        self.start = np.append(self._K[self._upper], L[self._lower])

    def model(self, x: Array) -> StateSpace:
        """The model with these parameters."""
        W, n = self._matrices(x)[0] * np.outer(self._scale, self._scale), self._n
        return replace(self._model, A=-W[:n, :n], B=-W[:n, n:], C=W[n:, :n], D=W[n:, n:])

    def residual(self, x: Array, at: Array) -> Array:
        """The real and imaginary parts of the weighted error at the frequencies `at`."""
        W, n, goal = self._matrices(x)[0], self._n, self._goal
        H = W[n:, n:] - W[n:, :n] @ np.linalg.solve(self._pencil(W, at), W[None, :n, n:])
        wanted = goal.values[at] - 1j * goal.omega[at, None, None] * self._model.slope
        return (self._weights(at) * (H - wanted / self._peak)).ravel().view(float)

    def jacobian(self, x: Array, at: Array) -> Array:
        """The derivative of `residual`, from dH = Y·dW·X."""
        (W, L), n = self._matrices(x), self._n
        inverse = np.linalg.inv(self._pencil(W, at))
        one = np.tile(np.eye(len(W) - n), (len(at), 1, 1))
        X = np.concatenate([-(inverse @ W[:n, n:]).transpose(0, 2, 1), one], axis=2)[:, None]
        Y = (self._weights(at) * np.concatenate([-W[n:, :n] @ inverse, one], axis=2))[:, :, None]
        (i, j), (row, column) = self._upper, self._lower
        by_K = Y[..., i] * X[..., j] - Y[..., j] * X[..., i]
        by_L = Y[..., row] * (X @ L)[..., column] + (Y @ L)[..., column] * X[..., row]
        J = np.concatenate([by_K, by_L], axis=-1).reshape(-1, 1, len(x))
        return np.concatenate([J.real, J.imag], axis=1).reshape(-1, len(x))

    def _matrices(self, x: Array) -> tuple[Array, Array]:
        K, L = np.triu(self._K), np.zeros_like(self._K)
        K[self._upper], L[self._lower] = np.split(x, [len(self._upper[0])])
        return K - K.T + L @ L.T + LEAST_LOSS * np.diag(self._lossy), L

    def _pencil(self, W: Array, at: Array) -> Array:
        n = self._n
        return 1j * self._goal.omega[at, None, None] * np.diag(self._scale[:n] ** -2) + W[:n, :n]

    def _weights(self, at: Array) -> Array:
        return self._goal.weights[at, None, None] / self._goal.weights.max()
