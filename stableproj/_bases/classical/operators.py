"""What the two-sided methods need of a matrix-free model."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from stableproj_solvers.arrays import Matrix, is_explicit

from ..._errors import InputError
from ..._system import System


def with_transposes(system: System, method: str) -> System:
    """The same model with products by Aᵀ and Eᵀ, which a symmetric operator need not supply."""
    if _has_transpose(system.A) and _has_transpose(system.E):
        return system
    if not system._pencil().symmetric:
        raise InputError(
            f"method '{method}' multiplies by the transposes of A and E: give the LinearOperator "
            "an rmatvec, or use method='galerkin'"
        )
    A, E = (
        M if _has_transpose(M) else LinearOperator(M.shape, M.matvec, M.matvec, M.matmat, float)
        for M in (system.A, system.E)
    )
    return System(
        A,
        system.B,
        system.C,
        system.D,
        E,
        dt=system.dt,
        solver=system.solver,
        preconditioner=system.preconditioner,
    )


def combination(e: float, E: Matrix, a: float, A: Matrix) -> Matrix:
    """e·E + a·A, also when only one of the two is an operator."""
    if is_explicit(E) and is_explicit(A):
        return e * E + a * A
    return e * aslinearoperator(E) + a * aslinearoperator(A)


def _has_transpose(matrix: Matrix) -> bool:
    try:
        return is_explicit(matrix) or matrix.rmatvec(np.ones(matrix.shape[0])) is not None
    except (NotImplementedError, TypeError):
        return False
