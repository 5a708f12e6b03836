"""Measures the error of small models against an accurate one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stableproj_solvers.arrays import Array
from stableproj_solvers.statespace import StateSpace, gains, largest_gain

from .._band import Band
from .._circuit.loading import load_feedback, loaded_errors
from .._terminals import Terminals

#: Log-spaced points in the band, unless the response is smooth or many ports make each costly.
POINTS = 400
#: Entries of H over the whole grid, above which the grid is thinned.
ENTRIES = 100_000
#: Fewer points a decade than this could miss the error peak between two real poles.
FEWEST_PER_DECADE = 8
#: A circuit, whose transient starts from DC, and a band from zero are judged this far below too.
BELOW_BAND = np.logspace(-4, -0.5, 5)


@dataclass(frozen=True)
class Errors:
    """Errors of one model, relative to the peak of the response.

    worst : the most that any grid in the band could show. A grid may hit the peak of the error and
        miss the top of a resonance, and then it divides by less than the true peak.
    nominal : the error by its definition, resonances included.
    plain : over log-spaced points alone.
    loaded : for a circuit, the absolute error of its S-parameters, down to DC; otherwise zero.
    """

    worst: float
    nominal: float
    plain: float
    loaded: float

    @property
    def reported(self) -> float:
        """The error that the user is told, which no grid shows to be twice as large."""
        return max(self.nominal, self.plain, 0.6 * self.worst)

    @property
    def binding(self) -> float:
        """What a tolerance is compared with."""
        return max(self.worst, self.loaded)


class Yardstick:
    """The response of `reference` on a grid that holds its resonances."""

    def __init__(self, reference: StateSpace, band: Band, terminals: Terminals | None) -> None:
        self.reference, self.band, self.terminals = reference, band, terminals
        fewest = int(FEWEST_PER_DECADE * band.decades) + 4
        smooth = (np.abs(reference.poles.imag) <= np.abs(reference.poles.real)).all()
        points = min(2 * fewest + 16 if smooth else POINTS, POINTS, ENTRIES // reference.D.size)
        even = band.even(max(points, fewest))
        self.spacing = float(np.log(even[1] / even[0]))
        kept = band.off_poles(even, reference.poles)
        even = kept if len(kept) > 1 else even
        below = band.low * BELOW_BAND if terminals or band.to_dc else np.zeros(0)
        sharp = band.resonances(reference.poles, self.spacing)
        self.omega = np.unique(np.concatenate([below, even, sharp]))
        self.values = reference.response(1j * self.omega)
        self.inside, self.even = self.omega >= band.low, np.isin(self.omega, even)
        sizes = gains(self.values)
        # The lowest peak that a grid like the even one shows, wherever its points happen to fall.
        grids = np.log(even) + self.spacing * np.linspace(-0.5, 0.5, 17)[:, None]
        logs = np.log(self.omega[self.inside]), np.log(sizes[self.inside].clip(1e-300))
        self.peak = float(np.exp(np.interp(grids, *logs).max(axis=1).min())) if sizes.any() else 1.0
        self.top, self._even_top = (
            float(sizes[on].max()) or 1.0 for on in (self.inside, self.even)
        )
        self.scale = np.where(self.inside | band.to_dc, np.maximum(sizes, self.peak), np.inf)

    def measure(self, model: StateSpace, *, closely: bool = False) -> Errors:
        """The errors of a model, its own resonances included; `closely` also refines the peaks."""
        values = model.response(1j * self.omega)
        difference = values - self.values
        worst = largest_gain(difference, self.scale)
        largest, top = largest_gain(difference[self.inside]), self.top
        plain = largest_gain(difference[self.even], self._even_top)
        loaded = self._loaded(self.values, values)
        extra = self.band.resonances(model.poles, self.spacing)
        if closely:
            extra = np.append(extra, self._around_peaks(difference))
        if len(extra):
            exact, values = self.reference.response(1j * extra), model.response(1j * extra)
            worst = max(worst, largest_gain(values - exact, np.maximum(gains(exact), self.peak)))
            largest, top = max(largest, largest_gain(values - exact)), max(top, largest_gain(exact))
            loaded = np.append(loaded, self._loaded(exact, values))
        return Errors(worst, largest / top, plain, float(np.nan_to_num(loaded, nan=np.inf).max()))

    def profile(self, model: StateSpace) -> Array:
        """The binding error at each point of the grid."""
        values = model.response(1j * self.omega)
        return np.maximum(
            gains(values - self.values) / self.scale, self._loaded(self.values, values)
        )

    def weighed(self, exact: Array, approximate: Array) -> Array:
        """The difference of two responses at one point, scaled to the size of its binding error."""
        difference = approximate - exact
        size = float(np.linalg.norm(difference, 2))
        error = size / max(float(np.linalg.norm(exact, 2)), self.peak)
        error = max(error, self._loaded(exact[None], approximate[None])[0])
        return difference * (error / size) if size else difference

    def emphasised(self, states: Array, transpose: bool) -> Array:
        """States (states, points, inputs), scaled so that an error in any counts the same."""
        scaled = states * np.sqrt(self.peak / self.scale)[:, None]
        if self.terminals is None:
            return scaled
        loaded = states.transpose(1, 0, 2) @ self._loop(transpose)
        return np.concatenate([scaled, loaded.transpose(1, 0, 2)], axis=2)

    @cached_property
    def weights(self) -> Array:
        """How much an error in H counts at each point; one where only the peak sets the scale."""
        plain = self.peak / self.scale
        return plain if self.terminals is None else np.maximum(plain, gains(self._loop(False)) ** 2)

    def _loop(self, transpose: bool) -> Array:
        """What the ports receive from a wave sent into the loaded circuit, relative to the peak."""
        root = np.sqrt(load_feedback(self.terminals)) if self.terminals else np.ones(0)
        values = self.values.transpose(0, 2, 1) if transpose else self.values
        loop = np.linalg.inv(np.eye(len(root)) + root[:, None] * values * root)
        return np.sqrt(2 * self.peak) * root[:, None] * loop

    def _around_peaks(self, difference: Array) -> Array:
        sizes = np.linalg.norm(difference, axis=(1, 2)) / self.scale
        tops = np.argsort(sizes)[-max(2, min(12, ENTRIES // 100 // difference[0].size)) :]
        before, after = (self.omega[np.clip(tops + step, 0, len(sizes) - 1)] for step in (-1, 1))
        return np.geomspace(
            np.maximum(before, self.band.low), np.maximum(after, self.band.low), 8
        ).ravel()

    def _loaded(self, exact: Array, approximate: Array) -> Array:
        if self.terminals is None:
            return np.zeros(len(exact))
        return loaded_errors(self.terminals, exact, approximate)
