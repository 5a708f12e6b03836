"""Turns what a user passes as a matrix or a frequency into checked, private, read-only floats."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from stableproj_solvers.arrays import Array, Matrix, dense

from ._errors import InputError


def real_matrix(name: str, value: Any) -> Matrix:
    """A read-only float64 copy: a CSC array if `value` is sparse. An operator passes as it is."""
    if isinstance(value, LinearOperator):
        if np.issubdtype(value.dtype, np.complexfloating):
            raise InputError(f"{name} is a complex operator; stableproj reduces real models")
        return value
    if not scipy.sparse.issparse(value):
        return _finite_floats(name, value)
    if value.ndim == 1:
        return _finite_floats(name, value.toarray())
    # Converted first, so that duplicate entries of a small integer type cannot overflow.
    matrix = scipy.sparse.csc_array(value.astype(np.result_type(value.dtype, float)), copy=True)
    matrix.sum_duplicates()
    matrix.data = _finite_floats(name, matrix.data)
    matrix.indices.flags.writeable = matrix.indptr.flags.writeable = False
    return matrix


def real_array(name: str, value: Any) -> Array:
    """As `real_matrix`, but always dense."""
    array = dense(real_matrix(name, value))
    array.flags.writeable = False
    return array


def _finite_floats(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {type(value).__name__} of {array.dtype}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or Inf")
    if np.iscomplexobj(array) and array.imag.any():
        raise InputError(
            f"{name} is complex, and stableproj works on real values. A complex model has a real "
            "twin of twice the order: replace each matrix M by [[Re M, -Im M], [Im M, Re M]]"
        )
    result = np.array(array.real, dtype=float, order="C")
    result.flags.writeable = False
    return result


def positive_number(name: str, value: Any) -> float:
    """`value` as a finite float above zero."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"{name} must be a positive number, not {value!r}")
    if not 0 < value < np.inf:
        raise InputError(f"{name} must be a positive number, not {value}")
    return float(value)
