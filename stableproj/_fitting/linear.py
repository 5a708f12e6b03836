"""The best C and D for given modes: weighted linear least squares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from stableproj_solvers.arrays import Array, real_columns
from stableproj_solvers.statespace import StateSpace

from .modes import Modes
from .target import Target

#: The pull at the guard points, relative to the misfit in band. With this, a gain near two
#: everywhere outside the band is as bad as doubling the squared error inside it.
GUARD_PULL = 0.6
#: A larger misfit pulls no harder, or a poor start would be held where it is.
LARGEST_MISFIT = 0.03
#: Keeps the problem regular when two modes coincide, and costs accuracy only near round-off.
RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, with the least-squares problem that gave its outputs.

    weights, values, residuals : at the samples, then at the guards. Residuals are weighted.
    Q, R : the QR factors of the weighted regressors [(jωI − A)⁻¹B; I], as real columns.
    """

    target: Target
    modes: Modes
    C: Array
    D: Array
    weights: Array
    values: Array
    residuals: Array
    Q: Array
    R: Array

    @property
    def order(self) -> int:
        """The number of states."""
        return self.modes.order

    @cached_property
    def cost(self) -> float:
        """What least squares made smallest."""
        return float(np.linalg.norm(self.residuals) ** 2)

    @cached_property
    def errors(self) -> Array:
        """The error at each sample, weighted as the target asks."""
        return self.target.errors(self.values[: len(self.target.omega)])

    @property
    def error(self) -> float:
        """The largest error."""
        return float(self.errors.max())

    @property
    def rms(self) -> float:
        """The root mean square of the errors."""
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def model(self) -> StateSpace:
        """The model, in the target's scale."""
        return StateSpace(*self.modes.matrices(), self.C, self.D, np.zeros_like(self.D))

    @property
    def regressors(self) -> Array:
        """The orthonormal regressors, as a complex array (states + inputs, points, inputs)."""
        rows = np.ascontiguousarray(self.Q.T).view(complex)
        return rows.reshape(len(rows), -1, self.target.inputs)


def weights_for(
    target: Target, misfit: float, emphasis: Array | float = 1.0, firmness: float = 1.0
) -> Array:
    """Weights of the samples and the guards, for a fit whose rms error is about `misfit`."""
    pull = (
        GUARD_PULL
        * min(misfit, LARGEST_MISFIT)
        * firmness
        * np.sqrt(len(target.omega) / len(target.guards))
    )
    return np.concatenate([target.weights * emphasis, pull * target.guard_weights])


def fit_outputs(target: Target, modes: Modes, weights: Array) -> Fit:
    """The fit with these modes, but for resonances that the samples cannot vouch for."""
    fit = _least_squares(target, modes, weights)
    least = _least_damping(fit)
    if (-modes.poles.real >= least).all():
        return fit
    # With a margin, so that the next fit does not find them at the limit again.
    poles = np.where(-modes.poles.real < least, -1.2 * least + 1j * modes.poles.imag, modes.poles)
    return _least_squares(target, Modes(poles, modes.rows), weights)


def fitting_cost(target: Target, order: int) -> float:
    """The operations of one least-squares fit, with its passes over memory counted as such."""
    rows, columns = (
        2 * (len(target.omega) + len(target.guards)) * target.inputs,
        order + target.inputs,
    )
    return rows * columns * (6 * columns + 8 * target.values.shape[1] + 400)


def _least_squares(target: Target, modes: Modes, weights: Array) -> Fit:
    target.work.add(fitting_cost(target, modes.order))
    omega, inputs = np.concatenate([target.omega, target.guards]), target.inputs
    wanted = np.concatenate([target.values, target.guard_values])
    constants = np.broadcast_to(np.eye(inputs)[:, None], (inputs, len(omega), inputs))
    regressors = np.concatenate([modes.states(omega), constants])
    matrix = real_columns(regressors * weights[:, None])
    norms = np.linalg.norm(matrix, axis=0)
    stacked = np.hstack([matrix.T / norms[:, None], RIDGE * np.eye(len(norms))]).T
    Q, R = scipy.linalg.qr(stacked, mode="economic", overwrite_a=True, check_finite=False)
    Q, R = Q[: len(matrix)], R * norms
    right = real_columns((wanted * weights[:, None, None]).transpose(1, 0, 2))
    outputs = scipy.linalg.solve_triangular(R, Q.T @ right).T
    values = np.tensordot(outputs, regressors, 1).transpose(1, 0, 2)
    residuals = (wanted - values) * weights[:, None, None]
    C, D = outputs[:, : modes.order], outputs[:, modes.order :]
    return Fit(target, modes, C, D, weights, values, residuals, Q, R)


def _least_damping(fit: Fit) -> Array:
    """For each pole, the damping below which its peak would be an invention.

    A pole between two samples can rise to any height there, to match a little noise at one of
    them. So unless a second sample also sees it well above the misfit, it may not be much
    narrower than its distance from the first.
    """
    target, modes = fit.target, fit.modes
    if not modes.order:
        return np.zeros(0)
    distances = np.abs(target.omega - modes.poles.imag[:, None])
    nearest, second = np.argpartition(distances, 1, axis=1)[:, :2].T
    residues = np.sqrt(np.add.reduceat((fit.C**2).sum(axis=0), modes.starts)) / modes.widths
    seen = residues * target.weights[second] / np.abs(1j * target.omega[second] - modes.poles)
    doubt = np.median(fit.errors) / np.maximum(seen, np.finfo(float).tiny ** 0.25)
    gaps = np.abs(target.omega[nearest] - modes.poles.imag)
    return gaps * np.minimum(0.3 * doubt + (2 * doubt) ** 2, 0.7)
