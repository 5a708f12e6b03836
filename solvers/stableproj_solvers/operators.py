"""A user's real LinearOperator, made safe to apply to anything."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .arrays import Array, Matrix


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
