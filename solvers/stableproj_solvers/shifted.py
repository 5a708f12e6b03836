"""Solves with sE − A: factor once, then solve with the matrix or its transpose."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .arrays import Array, Matrix
from .errors import SingularShift

#: A user's own solver: (shift, right-hand sides, transpose) -> solutions.
ShiftedSolver = Callable[[complex, Array, bool], Array]

T = TypeVar("T")


class Factor:
    """sE − A at one shift."""

    def __init__(self, matrix: Matrix, shift: complex) -> None:
        self.shift = shift
        self._real = not np.iscomplexobj(matrix)
        try:
            self._lu = scipy.sparse.linalg.splu(scipy.sparse.csc_array(matrix))
        except RuntimeError as error:
            raise SingularShift(str(error)) from error

    def solve(self, rhs: Array, *, transpose: bool = False) -> Array:
        """X with (sE − A)X = rhs, or with the plain (not conjugate) transpose."""
        if self._real and np.iscomplexobj(rhs):
            parts = [self.solve(part, transpose=transpose) for part in (rhs.real, rhs.imag)]
            return parts[0] + 1j * parts[1]
        return self._lu.solve(np.asarray(rhs), "T" if transpose else "N")


class Pencil:
    """The matrices sE − A for every s."""

    def __init__(self, A: Matrix, E: Matrix, *, solver: ShiftedSolver | None = None) -> None:
        self.A, self.E = A, E
        self.symmetric = all(abs(M - M.T).sum() == 0 for M in (A, E))
        self.cost = 20.0
        self.notes: list[str] = []

    def factor(self, shift: complex) -> Factor:
        """Factor shift·E − A, in real arithmetic when the shift is real."""
        return Factor((shift.real if shift.imag == 0 else shift) * self.E - self.A, shift)

    def map(self, function: Callable[[Factor], T], shifts: Iterable[complex]) -> list[T]:
        """`function` of the factor at each shift."""
        return [function(self.factor(shift)) for shift in shifts]
