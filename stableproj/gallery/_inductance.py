"""Partial inductances of straight wires, exact or with the faults that extractors introduce."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import ArrayLike

from stableproj_solvers.arrays import Array, Matrix

#: μ0/4π in henries per metre.
MAGNETIC = 1e-7
#: Copper, in ohm metres.
RESISTIVITY = 1.72e-8
#: Maxwell's geometric mean distance of a rectangle from itself, over its width plus thickness.
SELF_DISTANCE = 0.2235
#: Noise is this many times what would just make L singular. A few modes then turn negative,
#: and only slightly, which keeps their poles above the band.
OVERSHOOT = 1.2
#: Rows of a dense L computed at a time, so that the temporaries stay small.
ROWS_AT_A_TIME = 256


@dataclass(frozen=True)
class Wires:
    """Parallel wires, in metres. Current flows from `start` to `stop` along their common axis."""

    start: Array
    stop: Array
    side: Array
    height: Array
    width: Array
    thickness: Array

    @classmethod
    def at(cls, *coordinates: ArrayLike) -> "Wires":
        """One wire for each element of the fields, which are broadcast together."""
        return cls(*(array.ravel() for array in np.broadcast_arrays(*coordinates)))

    def __len__(self) -> int:
        return len(self.start)

    @property
    def resistance(self) -> Array:
        """Ohms of each wire."""
        return RESISTIVITY * np.abs(self.stop - self.start) / (self.width * self.thickness)

    def mutual(self, i: Array, j: Array) -> Array:
        """Neumann's double integral for wires i and j, as filaments along their centre lines.

        A wire's own inductance is that of two filaments at its geometric mean distance.
        """
        own = SELF_DISTANCE * (self.width + self.thickness)
        apart = np.hypot(self.side[i] - self.side[j], self.height[i] - self.height[j])
        apart = np.maximum(apart, (own[i] + own[j]) / 2)

        def primitive(x: Array) -> Array:
            return x * np.arcsinh(x / apart) - np.sqrt(x * x + apart * apart)

        a, b, c, d = self.start[i], self.stop[i], self.start[j], self.stop[j]
        # Grouped so that exchanging i and j gives the same bits.
        crossed = primitive(np.abs(b - c)) + primitive(np.abs(a - d))
        return MAGNETIC * (crossed - (primitive(np.abs(a - c)) + primitive(np.abs(b - d))))


def full(wires: Wires) -> Array:
    """Every partial inductance: dense and positive definite."""
    every = np.arange(len(wires))
    blocks = np.array_split(every, len(wires) // ROWS_AT_A_TIME + 1)
    return np.vstack([wires.mutual(rows[:, None], every) for rows in blocks])


def uncoupled(wires: Wires) -> Matrix:
    """Self inductances alone: diagonal and positive definite."""
    every = np.arange(len(wires))
    return scipy.sparse.diags_array(wires.mutual(every, every))


def truncated(wires: Wires, along: float, across: float) -> Matrix:
    """Only the couplings inside a window round each wire's centre: sparse, often indefinite."""
    from scipy.spatial import KDTree

    centres = np.column_stack([(wires.start + wires.stop) / 2 / along, wires.side / across])
    i, j = KDTree(centres).query_pairs(1.0, p=np.inf, output_type="ndarray").T
    upper = scipy.sparse.coo_array((wires.mutual(i, j), (i, j)), shape=(len(wires),) * 2)
    return uncoupled(wires) + upper + upper.T


def perturbed(L: Array, random: np.random.Generator) -> Array:
    """L with random relative errors on every mutual, just large enough to make it indefinite."""
    noise = np.triu(random.standard_normal(L.shape), 1)
    noise = (noise + noise.T) * L
    lowest = scipy.linalg.eigh(noise, L, eigvals_only=True, subset_by_index=(0, 0))[0]
    return L - OVERSHOOT / lowest * noise
