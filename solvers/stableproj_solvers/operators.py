"""Matrices that may be known only by their products."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .arrays import Array, Matrix, is_explicit


class RealOperator(LinearOperator):
    """Passes on real vectors only: a compiled product may drop an imaginary part in silence."""

    def __init__(self, operator: Matrix) -> None:
        super().__init__(float, operator.shape)
        self.operator = operator

    def _matvec(self, x: Array) -> Array:
        if np.iscomplexobj(x):
            return self._matvec(x.real) + 1j * self._matvec(x.imag)
        return np.asarray(self.operator @ np.array(x, dtype=float).ravel())

    def _matmat(self, X: Array) -> Array:
        if X.shape[1] == 1:
            return self._matvec(X)[:, None]
        if np.iscomplexobj(X):
            return self._matmat(X.real) + 1j * self._matmat(X.imag)
        return np.asarray(self.operator @ np.array(X, dtype=float, order="F"))

    def _adjoint(self) -> "RealOperator":
        return RealOperator(self.operator.T)

    _transpose = _adjoint


def has_transpose(matrix: Matrix) -> bool:
    """Whether products with the transpose exist, which a LinearOperator need not supply."""
    try:
        return is_explicit(matrix) or matrix.rmatvec(np.ones(matrix.shape[0])) is not None
    except (NotImplementedError, TypeError):
        return False


def combination(e: float, E: Matrix, a: float, A: Matrix) -> Matrix:
    """e·E + a·A, also when only one of the two is an operator."""
    if is_explicit(E, A):
        return e * E + a * A
    return e * aslinearoperator(E) + a * aslinearoperator(A)
