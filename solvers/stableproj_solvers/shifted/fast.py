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

    def __call__(self, matrix: Matrix, symmetric: bool) -> Inverse:
        import rslab

        try:
            # Its LDLᵀ reads one triangle, and its LU analysis depends on the values.
            factor = self._ldlt(matrix) if symmetric else rslab.lu(matrix, threads=blas_threads())
        except (RuntimeError, ValueError) as error:
            raise Breakdown from error

        def solve(rhs: Array, transpose: bool) -> Array:
            if symmetric or not transpose:
                return factor.solve_many(np.ascontiguousarray(rhs))
            return np.column_stack([factor.solve_transpose(column.copy()) for column in rhs.T])

        return Inverse(solve, 10 + factor.factor_nnz / (16 * matrix.shape[0]))

    def _ldlt(self, matrix: Matrix) -> Any:
        import rslab

        with self._lock:
            if self._analysis is None:
                self._analysis = rslab.analyze(matrix, path="ldlt", threads=blas_threads())
        return self._analysis.factor(matrix, threads=blas_threads())
