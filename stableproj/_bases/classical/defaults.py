"""Where to expand when the user gives no shifts. Both rules use ratios alone, and so no units."""

import numpy as np
import scipy.linalg

from stableproj_solvers.arrays import Array
from stableproj_solvers.orthogonal import Basis

from ..._band import Band
from ..._system import System
from ..krylov import DEFLATION, factor_near
from ..scaled import ScaledSystem
from . import points

#: The most real points at which the response is sampled to find where it changes.
MOST_PROBES = 7

#: More points than this cost a factorisation each, and do no better than more moments at these.
MOST_POINTS = 16

#: Points lie this far right of the axis, relative to their size, so that they cannot meet a pole
#: of a lossless model.
DAMPING = 1e-3

#: The frequencies among which the next point is chosen.
CANDIDATES = 150


def single_point(system: System, space: ScaledSystem, band: Band) -> complex:
    """The real point in the band where the response changes most, which is by its main poles."""
    rates = band.even(int(np.clip(round(band.decades + 0.25) + 1, 3, MOST_PROBES)))
    values = [
        space.C @ space.solve(factor_near(space, points.point(system, s), s, []), space.B, False)
        for s in rates
    ]
    step = np.linalg.norm(np.diff(values, axis=0), axis=(1, 2)).argmax()
    return points.point(system, np.sqrt(rates[step]) * np.sqrt(rates[step + 1]))


def adaptive_points(
    system: System, space: ScaledSystem, band: Band, size: int
) -> tuple[list[complex], Array]:
    """Points, each where the Galerkin model so far has its largest residual, and their scaled V.

    That residual is a multiple of Π(s − shift) / Π(s − pole) (Druskin and Simoncini), so the
    choice needs no further solve.
    """
    candidates = np.array([points.point(system, (DAMPING + 1j) * w) for w in band.even(CANDIDATES)])
    ports, basis = points.width(space.B), Basis(system.order)
    moments = -(-size // (2 * ports * MOST_POINTS))
    shifts: list[complex] = []
    zeros, residual = np.zeros(CANDIDATES), -np.abs(np.arange(CANDIDATES) - CANDIDATES // 2)
    while len(basis) < size:
        shift = complex(candidates[residual.argmax()])
        if size - len(basis) <= ports:
            # Half of a complex block would match no moment, where a real block matches one.
            shift = points.point(system, band.even(CANDIDATES)[residual.argmax()])
        factor, source, before = factor_near(space, shift, abs(shift), []), space.B, len(basis)
        for _ in range(min(moments, -(-(size - before) // (2 * ports)))):
            new = basis.extend(space.solve(factor, source, False), DEFLATION)
            if not new.size:
                break
            source = space.E @ new[:, -1 :: -2 if shift.imag else -1][:, :ports]
            shifts.append(shift)
        if len(basis) == before:
            break
        distances = np.abs(candidates - shift) * np.abs(candidates - shift.conjugate())
        zeros += (len(basis) - before) / 2 * _log(distances)
        residual = zeros - _log_determinant(space, basis.columns, candidates, abs(shift))
    return shifts, basis.columns[:, :size]


def _log_determinant(space: ScaledSystem, V: Array, at: Array, rate: float) -> Array:
    """log |det(sEr − Ar)| of the Galerkin model at each s, but for a constant."""
    U = (space.right / space.left)[:, None] * V
    U = np.linalg.qr(U)[0]
    A, E = U.T @ (space.A @ V), rate * (U.T @ (space.E @ V))
    alpha, beta = scipy.linalg.eigvals(A, E, homogeneous_eigvals=True)
    return _log(np.abs(at[:, None] / rate * beta - alpha)).sum(axis=1)


def _log(values: Array) -> Array:
    return np.log(np.maximum(values, np.finfo(float).tiny))
