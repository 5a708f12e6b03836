"""SciPy's SuperLU, set up for matrices with a nearly symmetric pattern."""

import threading
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spilu, splu

from ..arrays import Array, Matrix
from .problem import Breakdown, Inverse

#: A diagonal pivot is kept unless it is this much smaller than its column: each one given up costs
#: fill, and refinement restores the digits that keeping it loses.
PIVOT_THRESHOLD = 1e-6
#: Narrow panels and no padding of supernodes measure fastest on circuits and plane meshes.
PANEL_SIZE, RELAX = 4, 1


class _Order(NamedTuple):
    """The matrix [rows][:, columns], whose entries are those of the original at `source`."""

    matched: Array
    rows: Array
    columns: Array
    source: Array
    indices: Array
    indptr: Array


class TunedSuperLU:
    """Factors equilibrated matrices that share one pattern, in an order found once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._order: _Order | None = None

    def __call__(self, matrix: Matrix, symmetric: bool) -> Inverse:
        order = self._order_for(matrix)
        ordered = scipy.sparse.csc_array(
            (matrix.data[order.source], order.indices, order.indptr), shape=matrix.shape
        )
        # Inductors at low frequency make most of the diagonal small. It still has to be used.
        threshold = min(PIVOT_THRESHOLD, 1e-2 * np.abs(ordered.diagonal()).min())
        lu = diagonal_lu(ordered, "NATURAL", threshold)

        def solve(rhs: Array, transpose: bool) -> Array:
            # SuperLU's transposed solve goes column by column, and is half as slow again.
            transpose = transpose and not symmetric
            into, out_of = (order.columns, order.rows) if transpose else (order.rows, order.columns)
            solution = np.empty_like(rhs)
            solution[out_of] = lu.solve(rhs.take(into, axis=0), "T" if transpose else "N")
            return solution

        return Inverse(solve, _cost(lu))

    def _order_for(self, matrix: Matrix) -> _Order:
        from .matching import pivot_rows

        matched = pivot_rows(matrix)
        with self._lock:
            if self._order is None or not np.array_equal(self._order.matched, matched):
                self._order = _minimum_degree(matrix, matched)
            return self._order


def diagonal_lu(matrix: Matrix, ordering: str, threshold: float) -> Any:
    """`splu` that keeps a diagonal pivot unless it is below `threshold` times its column."""
    return _splu(
        matrix,
        permc_spec=ordering,
        diag_pivot_thresh=threshold,
        panel_size=PANEL_SIZE,
        relax=RELAX,
        options={"SymmetricMode": True},
    )


def pivoted_superlu(matrix: Matrix) -> Inverse:
    """SuperLU's defaults: a few times slower, but stable, and with a bound on the fill."""
    lu = _splu(matrix)
    return Inverse(lambda rhs, transpose: lu.solve(rhs, "T" if transpose else "N"), _cost(lu))


def _splu(matrix: Matrix, **options: Any) -> Any:
    try:
        return splu(matrix, **options)
    except RuntimeError as error:
        if "singular" in str(error) or "failed to factorize" in str(error):
            raise Breakdown from error
        raise MemoryError(f"the sparse factorisation ran out of memory ({error})") from error


def _minimum_degree(matrix: Matrix, matched: Array) -> _Order:
    n = matrix.shape[0]
    numbered = scipy.sparse.csc_array(
        (np.arange(1.0, matrix.nnz + 1), matrix.indices, matrix.indptr), shape=matrix.shape
    )
    pattern = numbered[matched]
    # SciPy offers the ordering only with a factorisation. An incomplete one of a triangle that has
    # the same graph costs next to nothing, and lets every shift start at once on the same order.
    triangle = scipy.sparse.triu(pattern + pattern.T, format="csc")
    places = spilu(
        triangle,
        drop_tol=1,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        panel_size=1,
        relax=1,
        options={"SymmetricMode": True},
    ).perm_c
    columns = np.empty(n, dtype=np.intp)
    columns[places] = np.arange(n)
    ordered = pattern[columns][:, columns]
    ordered.sum_duplicates()
    source = ordered.data.astype(np.intp) - 1
    return _Order(matched, matched[columns], columns, source, ordered.indices, ordered.indptr)


def _cost(lu: Any) -> float:
    # Fitted to circuits and to plane and solid meshes: the work on an entry grows with the fill.
    return 10 + lu.nnz / (4 * lu.shape[0])
