"""A frequency band in rad/s, and grids on it that do not miss resonances."""

from dataclasses import dataclass

import numpy as np

from stableproj_solvers.arrays import Array

#: A resonance narrower than this share of its frequency is judged this far from its peak.
NARROWEST = 1e-6
#: One with no width at all is judged from here, which is closer than a dense grid tends to come.
LOSSLESS = 1e-5


@dataclass(frozen=True)
class Band:
    """Frequencies from `low` to `high` in rad/s, with 0 < low < high.

    `to_dc` marks a band that was asked for from zero; `low` is then below every nonzero pole.
    """

    low: float
    high: float
    to_dc: bool = False

    @property
    def decades(self) -> float:
        """The width in decades."""
        return float(np.log10(self.high / self.low))

    @property
    def centre(self) -> float:
        """Where to scale and expand: high, since terms in s lose digits fastest above it."""
        return float(self.low ** (1 / 3) * self.high ** (2 / 3))

    @property
    def round_off(self) -> float:
        """The size below which a computed pole cannot be told from zero."""
        return min(1e-12 * self.high, 1e-4 * self.low)

    def even(self, points: int) -> Array:
        """Log-spaced points."""
        return np.geomspace(self.low, self.high, points)

    def off_poles(self, points: Array, poles: Array) -> Array:
        """The points that do not sit on a lossless pole, as the edge of a band may."""
        centres = poles.imag[(poles.imag > 0) & (np.abs(poles.real) < NARROWEST * poles.imag)]
        return points[(np.abs(points[:, None] - centres) > NARROWEST / 10 * centres).all(axis=1)]

    def resonances(self, poles: Array, spacing: float) -> Array:
        """Points on and beside each pole too sharp for a grid of that relative spacing."""
        poles = poles[(poles.imag > 0) & (np.abs(poles.real) < 2 * spacing * poles.imag)]
        centre, width = poles.imag[:, None], np.abs(poles.real)[:, None]
        sharp = width < NARROWEST * centre
        width = np.where(width < 1e-4 * NARROWEST * centre, LOSSLESS * centre, width)
        offsets = np.maximum(width, NARROWEST * centre) * np.append([0, 0.5], 3.0 ** np.arange(10))
        used = (offsets < spacing * centre) & ~(sharp & (offsets == 0))
        points = np.concatenate([(centre + offsets)[used], (centre - offsets)[used]])
        return np.unique(points[(points >= self.low) & (points <= self.high)])
