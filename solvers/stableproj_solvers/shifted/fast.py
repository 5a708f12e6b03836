"""rslab, the supernodal solver of the `fast` extra."""

import threading
from typing import Any

import numpy as np

from ..arrays import Array, Matrix
from ..threads import blas_threads
from .problem import Breakdown, Inverse


class Rslab:
    """Factors equilibrated matrices that share one pattern."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._analysis: Any = None

    def factor(self, matrix: Matrix, symmetric: bool) -> Inverse:
        """LDLᵀ on a shared analysis, or else LU, whose analysis depends on the values."""
        import rslab

        try:
            method = self._analysed(matrix).factor if symmetric else rslab.lu
            factor = method(matrix, threads=blas_threads())
        except (RuntimeError, ValueError) as error:
            raise Breakdown from error

        def solve(rhs: Array, transpose: bool) -> Array:
            if symmetric or not transpose:
                return factor.solve_many(np.ascontiguousarray(rhs))
            return np.column_stack([factor.solve_transpose(column.copy()) for column in rhs.T])

        return Inverse(solve, 10 + factor.factor_nnz / (16 * matrix.shape[0]))

    def factor_bytes(self, matrix: Matrix) -> float:
        """About how much memory the real factors of a symmetric matrix take, with their work."""
        return 24 * self._analysed(matrix).factor_nnz

    def _analysed(self, matrix: Matrix) -> Any:
        import rslab

        with self._lock:
            if self._analysis is None:
                self._analysis = rslab.analyze(matrix, path="ldlt", threads=blas_threads())
            return self._analysis
