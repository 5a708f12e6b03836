"""The positive-real Riccati equation, solved by doubling."""

import numpy as np
import scipy.linalg

from .arrays import EPS, Array
from .errors import SolverError

#: Each step doubles the time horizon, so this spans any ratio of rates that doubles can hold.
DOUBLINGS = 64


def available_storage(A: Array, B: Array, C: Array, R: Array, free: int, rates: Array) -> Array:
    """The least P with [[AᵀP + PA, PB − Cᵀ], [BᵀP − C, −R]] ⪯ 0, for a strictly passive model.

    R = D + Dᵀ is definite on all ports but the last `free`, where it is zero. `rates` are the
    magnitudes of the poles. A model that is not passive gives a P that fails the inequality.
    """
    if free:
        B, C, R = _with_feedthrough(A, B, C, R, free, 2.1 * rates.max())
    shift = float(np.sqrt(rates.min() * rates.max()))
    # The bilinear map to discrete time keeps P, and needs only H(shift) + H(shift)ᵀ inverted.
    resolvent = np.linalg.inv(shift * np.eye(len(A)) - A)
    gain = C @ resolvent @ B
    try:
        root = np.linalg.cholesky(R + gain + gain.T)
    except np.linalg.LinAlgError as error:
        raise SolverError("the model is not strictly passive") from error
    into = scipy.linalg.solve_triangular(root, (resolvent @ B).T, lower=True) * np.sqrt(2 * shift)
    out = scipy.linalg.solve_triangular(root, C @ resolvent, lower=True) * np.sqrt(2 * shift)
    F = 2 * shift * resolvent - np.eye(len(A)) - into.T @ out
    return _doubling(F, into.T @ into, out.T @ out)


def _with_feedthrough(
    A: Array, B: Array, C: Array, R: Array, free: int, rate: float
) -> tuple[Array, Array, Array]:
    """A problem with the same P and a definite R.

    The spectral factor falls like 1/s on ports without feedthrough. Multiplying it by 1 + s/rate
    there stops the fall, and unlike a deflation it leaves A and its scaling alone.
    """
    k = len(R) - free
    B1, B2, C1, C2 = B[:, :k], B[:, k:], C[:k], C[k:]
    coupling = (C1 @ B2 - B1.T @ C2.T) / rate
    loss = -C2 @ A @ B2 / rate**2
    return (
        np.hstack([B1, B2 + A @ B2 / rate]),
        np.vstack([C1, C2 - C2 @ A / rate]),
        np.block([[R[:k, :k], coupling], [coupling.T, loss + loss.T]]),
    )


def _doubling(F: Array, G: Array, P: Array) -> Array:
    """The limit of X ← P + FᵀX(I − GX)⁻¹F, which rises from zero while the model is passive."""
    n = len(F)
    for _ in range(DOUBLINGS):
        try:
            solved = np.linalg.solve(np.eye(n) - G @ P, np.hstack([F, G]))
        except np.linalg.LinAlgError:
            break
        step = F.T @ (P @ solved[:, :n])
        if not np.isfinite(step).all() or np.trace(step) < -np.sqrt(EPS) * np.trace(P):
            break  # Round-off has crossed the edge of passivity; the last P is the nearest.
        G = G + F @ solved[:, n:] @ F.T
        F, G, P = F @ solved[:, :n], (G + G.T) / 2, P + (step + step.T) / 2
        if np.abs(F).max() < np.sqrt(EPS):
            break
    return P
