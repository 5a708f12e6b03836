"""Estimates the band in which a model has dynamics, when the user gives none."""

from dataclasses import dataclass

import numpy as np

from stableproj_solvers.arrays import EPS, Array
from stableproj_solvers.shifted import Factor
from stableproj_solvers.statespace import gains

from .._band import Band
from .._guarantees import bilinear
from .._system import System
from .._wording import pole_list
from .reference import WHOLE_SPACE
from .scaled import typical_rate
from .subspace import Subspace

#: The band reaches this factor beyond the slowest and the fastest pole that matters.
SKIRT = 10.0
#: A pole matters if its peak is this share of the response near it ...
VISIBLE = 0.02
#: ... and of the largest response: below this it is lost in any usual tolerance.
AUDIBLE = 1e-4
#: One shift finds poles about this far to each side; beyond, another is needed.
REACH = 300.0
#: An unstable pole this far above the slowest, and growing faster than it turns, is an artefact.
ARTEFACT = 100.0
#: A distributed model has resonances without end. Above this many states they are not all
#: affordable, and the band ends this far above the first.
MANY_STATES, OVERTONES = 1000, 20.0
#: A pole this far below the rest is at zero, even if its own entries show no round-off.
ZERO = 1e-22


@dataclass(frozen=True)
class Estimate:
    """A band in rad/s, and what the user should know about it."""

    band: Band
    notes: tuple[str, ...] = ()

    def in_hertz(self, dt: float | None) -> tuple[float, float]:
        """The band in hertz. That of a discrete-time model ends at the Nyquist frequency."""
        if dt is None:
            return self.band.low / (2 * np.pi), self.band.high / (2 * np.pi)
        return min(bilinear.unwarp(self.band.low, dt), 0.05 / dt), 0.5 / dt


def estimate_band(system: System) -> tuple[float, float]:
    """The estimated band in hertz."""
    twin = system if system.dt is None else bilinear.to_continuous(system)
    return estimate(twin).in_hertz(system.dt)


def estimate(system: System) -> Estimate:
    """From a decade below the slowest pole that shows in the response to one above the fastest."""
    rate = typical_rate(system) if system.order else 1.0
    subspace = Subspace(system, rate, None)
    ceiling = _ceiling(subspace, rate)
    low = high = rate
    # Far above every pole, the solutions span the algebraic states and show them as such.
    shifts = [rate, REACH**2 * ceiling] if np.isfinite(ceiling) else [rate]
    for _ in range(8):
        if system.order <= WHOLE_SPACE:
            subspace.fill()
        else:
            _add_moments(subspace, shifts)
        poles = _visible_poles(subspace, Band(low / REACH, high), ceiling)
        sizes = np.abs(poles) if len(poles) else np.array([rate])
        shifts = [s for s in (sizes.min() / 3, sizes.max()) if not low / 10 < s < high * REACH]
        low, high = min([low, *shifts]), max([high, *shifts])
        if not shifts:
            break
    return _practical(Band(float(sizes.min() / SKIRT), float(sizes.max() * SKIRT)), poles, system)


def _practical(band: Band, poles: Array, system: System) -> Estimate:
    """The band without the top part that no small stable model could cover."""
    sizes = np.abs(poles)
    artefacts = poles[(poles.real > np.abs(poles.imag)) & (sizes > ARTEFACT * SKIRT * band.low)]
    resonances = sizes[np.abs(poles.imag) > 2 * np.abs(poles.real)]
    options = [Estimate(band)]
    if len(artefacts):
        note = (
            f"The estimated band stops short of unstable poles near {pole_list(artefacts)}, "
            "which no stable model could follow."
        )
        options.append(Estimate(Band(band.low, float(np.abs(artefacts).min() / SKIRT)), (note,)))
    if len(resonances) and system.order > MANY_STATES:
        note = (
            f"The estimated band stops at {OVERTONES:g} times the first resonance, because each "
            "further one costs states. Give a band to cover more."
        )
        options.append(Estimate(Band(band.low, float(resonances.min() * OVERTONES)), (note,)))
    return min(options, key=lambda option: option.band.high)


def _ceiling(subspace: Subspace, rate: float) -> float:
    """With a singular E, a size that no true pole passes, though a rounded infinite one does."""
    if not subspace.singular:
        return np.inf
    # The scaled rows of A sum to one at most, so a row's rate is at most one over its mass.
    mass = abs(subspace.space.E).sum(axis=1)
    return 10 / float(mass[mass > 0].min()) if mass.any() else rate


def _add_moments(subspace: Subspace, shifts: list[float]) -> None:
    space = subspace.space
    # A few mixed directions see the same poles as all the ports do.
    generator = np.random.default_rng(0)
    into, out = (M @ generator.standard_normal((M.shape[1], 1)) for M in (space.B, space.C.T))

    def moments(factor: Factor) -> Array:
        blocks = subspace.moments(factor, space.solve(factor, into, False), 10, False)
        if subspace.two_sided:
            blocks += subspace.moments(factor, space.solve(factor, out, True), 10, True)
        return np.hstack(blocks)

    for block in subspace.at_shifts(moments, [complex(s) for s in shifts]):
        subspace.extend(block)


def _visible_poles(subspace: Subspace, band: Band, ceiling: float) -> Array:
    if not len(subspace):
        return np.zeros(0, dtype=complex)
    draft = subspace.standard(band)
    model = draft.model
    poles, right = np.linalg.eig(model.A)
    left = np.linalg.pinv(right)
    into, out = np.abs(left @ draft.left.T), np.abs(draft.right @ right)
    # A pole at zero comes out as the round-off of the entries that its mode touches.
    entries = np.abs(subspace.A) if subspace.complete else np.abs(subspace.A) + 1 / len(subspace)
    keep = np.abs(poles) > 100 * EPS * np.sum(into @ entries * out.T, axis=1)
    keep &= (ZERO * band.high < np.abs(poles)) & (np.abs(poles) < ceiling)
    residues = np.linalg.norm(model.C @ right, axis=0) * np.linalg.norm(left @ model.B, axis=1)
    poles, residues = poles[keep], residues[keep]
    if not len(poles):
        return poles
    sizes = np.abs(poles)
    # Looked at from beside the axis, so that a lossless pole has a finite peak.
    peaks = residues / np.maximum(np.abs(poles.real), 0.01 * sizes)
    near = gains(model.response(sizes * (0.01 + 1j)))
    return poles[(peaks > VISIBLE * near) & (peaks > AUDIBLE * np.minimum(peaks, near).max())]
