"""A real orthonormal basis that grows a block at a time."""

import numpy as np

from .arrays import Array
from .errors import SolverError

#: A column with less than this share of its length outside the basis adds only round-off: a
#: projection leaves a few eps behind, and the solve that made the column leaves more.
DEFLATION = 1e-12

#: A unit vector that a second projection shortens below this was round-off (Kahan and Parlett).
SECOND_PASS = 0.5

#: Vectors are taken this many at a time, so that most of the work is in matrix products.
PANEL = 8
#: Long vectors are worked on in pieces of this length, whose temporaries stay in the cache.
PIECE = 4096
#: Room is set aside for this many numbers at first (256 MB). It costs nothing until it is used,
#: while moving a large basis costs as much as orthogonalising it.
RESERVE = 2**25


class Basis:
    """Orthonormal columns of length n, by block Gram–Schmidt applied twice."""

    def __init__(self, n: int) -> None:
        # One vector to a row: each is contiguous, and unused rows are never paged in.
        self._rows = np.empty((0, n))
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def columns(self) -> Array:
        """The basis, n × len(self). A view, which later growth leaves valid."""
        return self._rows[: self._count].T

    def extend(self, block: Array, tolerance: float = DEFLATION) -> Array:
        """Add the span of `block`, in the order of its columns, and return the new columns.

        A complex column gives its real and then its imaginary part. A column is dropped when no
        more than `tolerance` of its own length lies outside the basis.
        """
        known = self._rows[: self._count]
        fresh = _unit_rows(block)
        for threshold in (tolerance, SECOND_PASS):
            _project(fresh, known)
            fresh = _orthonormal_rows(fresh, threshold)
        start = self._count
        self._append(fresh[: known.shape[1] - start])
        return self._rows[start : self._count].T

    def _append(self, fresh: Array) -> None:
        count, n = self._count + len(fresh), self._rows.shape[1]
        if count > len(self._rows):
            larger = np.empty((min(max(4 * count, RESERVE // n), n), n))
            larger[: self._count] = self._rows[: self._count]
            self._rows = larger
        self._rows[self._count : count] = fresh
        self._count = count


def _unit_rows(block: Array) -> Array:
    """The columns as real rows of a new array, each divided by the length of its column."""
    block = block[:, None] if block.ndim == 1 else block
    parts = (block.real, block.imag) if np.iscomplexobj(block) else (block,)
    n, width = block.shape
    rows = np.empty((width, len(parts), n))
    for index, part in enumerate(parts):
        for piece in _pieces(n):
            rows[:, index, piece] = part[piece].T
    whole = rows.reshape(width, len(parts) * n)
    largest = np.maximum(whole.max(axis=1, initial=0), -whole.min(axis=1, initial=0))
    if not np.isfinite(largest).all():
        raise SolverError("a basis vector holds NaN or Inf")
    # Two steps, because the squares of a badly scaled column can overflow or vanish.
    whole /= np.where(largest > 0, largest, 1)[:, None]
    whole /= np.sqrt(np.maximum(np.einsum("ij,ij->i", whole, whole), 1))[:, None]
    return rows.reshape(width * len(parts), n)


def _orthonormal_rows(rows: Array, threshold: float) -> Array:
    """Orthonormalise in place and in order, without the rows left shorter than `threshold`."""
    if len(rows) > 1:
        gram = rows @ rows.T
        # Cholesky QR is all matrix products, and exact to round-off for rows this near orthonormal.
        if np.abs(gram - np.eye(len(rows))).sum(axis=1).max() < 1 - max(threshold, SECOND_PASS):
            inverse = np.linalg.inv(np.linalg.cholesky(gram))
            for piece in _pieces(rows.shape[1]):
                rows[:, piece] = inverse @ rows[:, piece]
            return rows
    kept = 0
    for start in range(0, len(rows), PANEL):
        panel, first = rows[start : start + PANEL], kept
        for _ in range(2):
            _project(panel, rows[:first])
        for row in panel:
            for _ in range(2 if kept > first else 0):
                row -= (rows[first:kept] @ row) @ rows[first:kept]
            length = np.sqrt(row @ row)
            if length > threshold:
                np.multiply(row, 1 / length, out=rows[kept])
                kept += 1
    return rows[:kept]


def _project(rows: Array, known: Array) -> None:
    """Take the span of orthonormal `known` out of `rows`, in place."""
    if len(rows) and len(known):
        weights = rows @ known.T
        for piece in _pieces(rows.shape[1]):
            rows[:, piece] -= weights @ known[:, piece]


def _pieces(n: int) -> list[slice]:
    return [slice(start, start + PIECE) for start in range(0, n, PIECE)]
