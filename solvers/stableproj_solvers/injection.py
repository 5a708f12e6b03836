"""The stability LMI: the smallest Z, in the model's own energy, that makes A + Z·R stable.

For a block A whose poles are all unstable, with Y = P·Z and M = P·A + Y·R:

    maximise trace P   subject to   [[M + Mᵀ, Y], [Yᵀ, −I]] ⪯ 0.

At the optimum AᵀP + PA = RᵀR and Y = −Rᵀ, which mirrors the poles in the imaginary axis.
"""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from . import sdp
from .arrays import Array
from .errors import SolverError
from .modal import ordered_schur

#: The scaled problem takes tens of milliseconds, so this only ends a solver that is lost.
SECONDS = 20.0
#: Above this many unstable poles the closed form is used: SCS would take seconds to equal it.
LARGEST_BLOCK = 40
#: A solver's Z is kept only if its poles are this close, in damping, to the optimum's.
AGREEMENT = 0.05


def mirror(A: Array, R: Array) -> Array:
    """The optimal Z in closed form, one pole or pair at a time so that no large P is inverted."""
    Z = np.zeros((len(A), len(R)))
    T, X = A, np.eye(len(A))
    for _ in range(len(A) + 1):
        T, rotation, unstable = ordered_schur(T, lambda poles: poles.real > 0)
        if not unstable:
            return Z
        X = X @ rotation
        seen = R @ X
        size = 2 if len(T) > 1 and T[1, 0] else 1
        P = _energy(T[:size, :size], seen[:, :size])
        if not np.linalg.eigvalsh(P)[0] > 0:
            break
        step = -np.linalg.solve(P, seen[:, :size].T)
        T[:size] += step @ seen
        Z += X[:, :size] @ step
    raise SolverError("an unstable pole cannot be moved by any change to U")


def solve_lmi(A: Array, R: Array, solver: str) -> Array | None:
    """Z from the SDP solver, or None if it gives none that holds up. A is quasi-triangular."""
    k = len(A)
    if k > LARGEST_BLOCK:
        return None
    # In these coordinates, and this unit of time, the optimum is P = I.
    L, failed = lapack.dpotrf(_energy(A, R), lower=True)
    if failed:
        return None
    inverse = scipy.linalg.solve_triangular(L, np.eye(k), lower=True)
    rate = np.abs(np.diag(A)).max()
    inputs, R = np.linalg.qr(R @ inverse.T / np.sqrt(rate))
    A = L.T @ A @ inverse.T / rate

    import cvxpy

    P, Y = cvxpy.Variable((k, k), symmetric=True), cvxpy.Variable((k, len(R)))
    M = P @ A + Y @ R
    # Each row is scaled by its own damping, so that slow poles count as much as fast ones.
    rows = np.diag(np.append(1 / np.linalg.norm(R, axis=0), np.ones(len(R))))
    block = rows @ cvxpy.bmat([[M + M.T, Y], [Y.T, -np.eye(len(R))]]) @ rows
    problem = cvxpy.Problem(cvxpy.Maximize(cvxpy.trace(P)), [block << 0, P >> 0])
    if not sdp.solve(problem, solver, seconds=SECONDS) or np.linalg.eigvalsh(P.value)[0] <= 0:
        return None
    Z = np.linalg.solve(P.value, Y.value)
    reached, wanted = (
        np.sort(-np.linalg.eigvals(A + Z @ R).real),
        np.sort(np.linalg.eigvals(A).real),
    )
    if not (np.abs(reached - wanted) < AGREEMENT * wanted).all():
        return None
    return np.sqrt(rate) * inverse.T @ Z @ inputs.T


def _energy(T: Array, R: Array) -> Array:
    """P with TᵀP + PT = RᵀR."""
    T, Q = scipy.linalg.schur(T)
    P, scale, _ = lapack.dtrsyl(T, T, (R @ Q).T @ (R @ Q), trana="T")
    return Q @ (P + P.T) @ Q.T / (2 * scale)
