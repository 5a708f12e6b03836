"""Samples as the fit sees them: free of units, few enough to be quick, and with guard points."""

from dataclasses import dataclass, replace

import numpy as np

from stableproj_solvers.arrays import Array
from stableproj_solvers.statespace import StateSpace, gains

from .._samples import Samples
from .._system import Kind
from .modes import Region
from .work import Work

#: Poles are sought on at most this many samples, and this many samples times ports. Errors are
#: always measured on all of them.
MOST_SAMPLES = 1500
MOST_COLUMNS = 12_000
#: Poles stay within this factor of the band. One that far out stands for a term in s or in 1/s
#: to six digits, and costs six of the sixteen.
REACH = 1e6
#: When each frequency is fitted to its own size, sizes count down to this much of the peak.
DYNAMIC_RANGE = 1e-7


@dataclass(frozen=True, eq=False)
class Target:
    """What a model should match, with the top frequency and the largest gain both scaled to one.

    Samples say nothing of the response beyond them, and a fit left to itself makes it enormous.
    So it is also pulled weakly toward zero at `guards`, which lie outside the band.
    """

    omega: Array
    values: Array
    weights: Array
    pointwise: bool
    guards: Array
    guard_values: Array
    region: Region
    kind: Kind
    #: The rad/s and the gain that were scaled to one.
    rate: float
    gain: float
    #: Every fit of this target counts its arithmetic here.
    work: Work

    @classmethod
    def of(cls, samples: Samples, decay: float, work: Work, *, pointwise: bool) -> "Target":
        """With `pointwise`, an error counts relative to the response at its own frequency."""
        rate = 2 * np.pi * samples.band[1]
        sizes = gains(samples.values)
        # The bound of one is what makes S-parameters passive, so they keep their scale.
        gain = 1.0 if samples.kind == "scattering" else float(sizes.max())
        weights = gain / yardsticks(sizes, pointwise)
        omega, values = samples.hertz / samples.band[1], samples.values / gain
        kept = _thinned(values * weights[:, None, None], max(samples.inputs, samples.outputs))
        region = Region(omega[omega > 0][0] / REACH, REACH, decay / rate)
        guards = _guards(omega)
        return cls(
            omega=omega[kept],
            values=values[kept],
            weights=weights[kept],
            pointwise=pointwise,
            guards=guards,
            guard_values=np.zeros((len(guards), *values.shape[1:])),
            region=region,
            kind=samples.kind,
            rate=rate,
            gain=gain,
            work=work,
        )

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return self.values.shape[2]

    @property
    def guard_weights(self) -> Array:
        """Those of the nearer edge. An impedance may rightly grow from there as s or as 1/s."""
        above = self.guards > 1
        weights = np.where(above, self.weights[-1], self.weights[0])
        if self.kind == "scattering":
            return weights
        return weights * np.minimum(self.guards, 1) / np.where(above, self.guards, self.omega[0])

    def guarding(self, poles: Array) -> "Target":
        """With a guard on each resonance outside the band, which could peak between the others."""
        guards = _guards(self.omega)
        if self.kind == "scattering":
            peaks = poles.imag[poles.imag > -10 * poles.real]
            guards = np.append(guards, peaks[(peaks < self.omega[0]) | (peaks > 1)])
        zeros = np.zeros((len(guards), *self.values.shape[1:]))
        return replace(self, guards=guards, guard_values=zeros)

    def as_column(self, values: Array) -> "Target":
        """The target for other responses, (frequencies, responses), all driven by one input."""
        zeros = np.zeros((len(self.guards), values.shape[1], 1))
        return replace(self, values=values[:, :, None], guard_values=zeros)

    def errors(self, values: Array) -> Array:
        """The weighted error of a response at each sample."""
        return gains(values - self.values) * self.weights

    def errors_of(self, model: StateSpace) -> Array:
        """The weighted error of a model at each sample."""
        with np.errstate(all="ignore"):
            # An unstable model can have a pole on a sample.
            return np.nan_to_num(self.errors(model.response(1j * self.omega)), nan=np.inf)

    def unscaled(self, model: StateSpace) -> StateSpace:
        """The model in rad/s and in the samples' own unit."""
        root = np.sqrt(self.rate * self.gain)
        return StateSpace(
            model.A * self.rate,
            model.B * root,
            model.C * root,
            model.D * self.gain,
            model.slope * self.gain / self.rate,
        )


def yardsticks(sizes: Array, pointwise: bool) -> Array:
    """What the error at each sample is divided by, given the size of each."""
    return np.maximum(sizes, (DYNAMIC_RANGE if pointwise else 1) * sizes.max())


def _guards(omega: Array) -> Array:
    """Frequencies below and above the band, closest together next to it."""
    distances = np.geomspace(0.02, 1, 20)
    below = omega[0] * (1 - distances * (1 - omega[0]) ** (1 - distances))
    near = 1 + np.geomspace(0.02 * (1 - omega[0]), 30, 40)
    return np.concatenate([below[below < omega[0]], near, np.geomspace(100, REACH, 5)])


def _thinned(values: Array, ports: int) -> Array:
    """Indices of the samples to keep: half spread evenly, half where the response bends."""
    count, most = len(values), min(MOST_SAMPLES, max(MOST_COLUMNS // ports, 200))
    if count <= most:
        return np.arange(count)
    bends = np.pad(np.sqrt(np.linalg.norm(np.diff(values, 2, axis=0), axis=(1, 2))), 1, "edge")
    share = np.cumsum(1 + bends / (bends.mean() or 1))
    chosen = np.searchsorted(share, np.linspace(share[0], share[-1], most))
    # Half of each spike's share lies on either side of it, and the spike itself must not be lost.
    return np.union1d(chosen, np.argsort(bends)[-most // 20 :])
