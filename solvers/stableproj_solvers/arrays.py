"""Array type names and small helpers that know nothing of models."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A dense array, a SciPy sparse array or a LinearOperator. SciPy ships no types for the last two.
Matrix: TypeAlias = Any

#: A solver at one shift: (right-hand sides, transpose) -> solutions.
Solve: TypeAlias = Callable[[Array, bool], Array]

EPS = float(np.finfo(float).eps)


def dense(matrix: Matrix) -> Array:
    """The matrix as a NumPy array; one that is already dense is not copied."""
    if isinstance(matrix, np.ndarray):
        return matrix
    if scipy.sparse.issparse(matrix):
        return matrix.toarray()
    return np.asarray(matrix @ np.eye(matrix.shape[1]))


def is_explicit(*matrices: Matrix) -> bool:
    """Whether the entries of them all can be read, which they cannot for a LinearOperator."""
    return all(isinstance(M, np.ndarray) or scipy.sparse.issparse(M) for M in matrices)


def nonzeros(matrix: Matrix) -> int:
    """The number of entries of an explicit matrix that are stored, or if it is dense, not zero."""
    return int(np.count_nonzero(matrix)) if isinstance(matrix, np.ndarray) else matrix.nnz


def times(matrix: Matrix, stack: Array) -> Array:
    """matrix·stack along the stack's first axis, in real arithmetic if the matrix is real."""
    flat = np.ascontiguousarray(stack).reshape(len(stack), math.prod(stack.shape[1:]))
    if np.isrealobj(matrix) and np.iscomplexobj(flat):
        product = (matrix @ flat.view(float)).view(complex)
    else:
        product = matrix @ flat
    return product.reshape(matrix.shape[0], *stack.shape[1:])


def real_columns(stack: Array) -> Array:
    """Each complex stack[k] as a column of its real and imaginary parts, for real least squares."""
    return np.ascontiguousarray(stack).reshape(len(stack), -1).view(float).T


def runs(inside: Array) -> list[tuple[int, int]]:
    """The start and the end, exclusive, of each run of True."""
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
