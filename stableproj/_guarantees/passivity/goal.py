"""The in-band response that a passive model should stay close to."""

from dataclasses import dataclass, replace

import numpy as np

from stableproj_solvers.arrays import Array
from stableproj_solvers.statespace import StateSpace, gains

from ..._system import Kind
from ..positive_real import depths


@dataclass(frozen=True, eq=False)
class Goal:
    """A response at frequencies `omega`. Errors are weighted, and relative to `peak`."""

    omega: Array
    values: Array
    weights: Array
    peak: float

    @property
    def slowest(self) -> float:
        """The lowest frequency above zero."""
        return float(self.omega[self.omega > 0].min(initial=self.omega.max()))

    def errors(self, values: Array) -> Array:
        """The error of another response at each frequency."""
        return self.weights * gains(values - self.values) / self.peak

    def response(self, model: StateSpace) -> Array:
        """A model's response at these frequencies."""
        return model.response(1j * self.omega)

    def error(self, model: StateSpace) -> float:
        """The largest error of a model."""
        return float(self.errors(self.response(model)).max())

    def violation(self, values: Array, kind: Kind) -> float:
        """The least error between a response and any passive one."""
        return float((depths(values, kind) * self.weights).max() / self.peak)

    def moved_to(self, model: StateSpace) -> "Goal":
        """The same measure, taken from a model's response."""
        return replace(self, values=self.response(model))

    def without(self, part: StateSpace) -> "Goal":
        """What is left for the rest of a model to match, once `part` is settled."""
        return replace(self, values=self.values - self.response(part))


def make_goal(model: StateSpace, omega: Array, target: Array | None, weights: Array | None) -> Goal:
    """The goal for a model, without any frequency that falls on one of its poles."""
    with np.errstate(all="ignore"):
        own = model.response(1j * omega)
    values = own if target is None else target
    keep = np.isfinite(own).all(axis=(1, 2)) & np.isfinite(values).all(axis=(1, 2))
    weights = np.ones(len(omega)) if weights is None else weights
    peak = float((weights[keep] * gains(values[keep])).max())
    return Goal(omega[keep], values[keep], weights[keep], peak or 1.0)
