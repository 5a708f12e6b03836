"""Array type names and the few helpers that hide whether a matrix is sparse or dense."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A dense array, a SciPy sparse array or a LinearOperator. SciPy ships no types for the last two.
Matrix: TypeAlias = Any

EPS = float(np.finfo(float).eps)


def dense(matrix: Matrix) -> Array:
    """The matrix as a NumPy array; one that is already dense is not copied."""
    if isinstance(matrix, np.ndarray):
        return matrix
    if scipy.sparse.issparse(matrix):
        return matrix.toarray()
    return np.asarray(matrix @ np.eye(matrix.shape[1]))


def is_explicit(matrix: Matrix) -> bool:
    """Whether the entries can be read, which they cannot for a LinearOperator."""
    return isinstance(matrix, np.ndarray) or scipy.sparse.issparse(matrix)
