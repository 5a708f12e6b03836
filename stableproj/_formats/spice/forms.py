"""Chooses the matrices to print: modes, if they are fewer elements and provably the same model.

A dense model of order q takes q² controlled sources, and the simulator's matrix is dense. Its
modes take 2q for each port.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from stableproj_solvers.arrays import EPS, Array, Matrix, dense
from stableproj_solvers.errors import SolverError
from stableproj_solvers.hamiltonian import pole_grid
from stableproj_solvers.modal import standard_form
from stableproj_solvers.shifted import Pencil
from stableproj_solvers.statespace import StateSpace, block_eigenvalues, gains

from ..._circuit.loading import loaded_errors
from ..._guarantees.passivity.goal import depths
from ..._request import Guarantee
from ..._system import System
from ..._terminals import Terminals

#: Past this order the dense eigenvalue problem takes longer than the export is worth.
MAX_MODAL_ORDER = 2000
#: Modes may differ from the model by this much, which is what well-conditioned eigenvectors lose,
#: or by a hundredth of the reduction's own error up to the second figure.
EXACT, CLOSE = 1e-9, 1e-6
#: Poles this many times above the band may become a constant and a term in s. The first attempt
#: keeps them all; the others serve a singular E, whose infinite poles round to huge ones.
FOLDS = (np.inf, 1e6, 1e4)
#: The comparison reaches this factor below the band, where a transient settles, and above it.
BELOW, ABOVE = 1e4, 10.0
#: It is made this far to the right of the axis, relative to frequency, to miss lossless poles.
OFFSET = 1e-4
#: Where a model is lossless, its modes may miss passivity by this much of the response.
PASSIVITY_SLACK = 1e-12
#: An entry this small beside the largest of its row and column is round-off, not a coupling.
NEGLIGIBLE = 8 * EPS


@dataclass(frozen=True, eq=False)
class Form:
    """H(s) = C(sE − A)⁻¹B + D + s·slope."""

    A: Matrix
    B: Array
    C: Array
    D: Array
    E: Matrix
    slope: Array

    @property
    def size(self) -> int:
        """About how many elements it takes."""
        slope = np.count_nonzero(self.slope.any(axis=0)) * sum(self.slope.shape)
        matrices = (self.A, self.B, self.C, self.D, self.E)
        return slope + sum(int((matrix != 0).sum()) for matrix in matrices)

    def response(self, points: Array) -> Array:
        """H at complex points s."""
        rest = self.D + points[:, None, None] * self.slope
        return (
            rest + Pencil(self.A, self.E).transfer(self.B, self.C, points) if len(self.B) else rest
        )


def own_form(model: System) -> Form:
    """The model's matrices as they are."""
    return Form(model.A, model.B, model.C, model.D, model.E, np.zeros_like(model.D))


def sparse_form(
    model: System, band: tuple[float, float], guarantee: Guarantee, error: float
) -> Form:
    """The form with the fewest elements that has the model's response and guarantee.

    `band` is in rad/s, and `error` is that of the reduction.
    """
    own = own_form(model)
    if not 0 < model.order <= MAX_MODAL_ORDER:
        return own
    fewest = model.order * (2 + model.inputs + model.outputs)
    if scipy.sparse.issparse(model.A) and own.size <= fewest:
        return own
    allowed = min(max(EXACT, error / 100), CLOSE)
    for modes in _modal_forms(model, band, guarantee):
        form = Form(modes.A, modes.B, modes.C, modes.D, np.eye(modes.order), modes.slope)
        if form.size >= own.size:
            continue
        if _difference(model, modes, band) <= allowed and _keeps(modes, model, band, guarantee):
            return form
    return own


def without_leakage(form: Form, terminals: Terminals) -> Form:
    """Correct D so that no DC current leaves a group of pins that only capacitors join."""
    members = [set(island) for island in terminals.islands]
    common = np.array(
        [[(port.plus in m) - (port.minus in m) for m in members] for port in terminals.ports], float
    )
    if not common.any() or scipy.sparse.issparse(form.A):
        return form
    try:
        at_rest = form.D - form.C @ np.linalg.solve(form.A, form.B)
    except np.linalg.LinAlgError:
        return form
    others = np.eye(len(common)) - common @ np.linalg.pinv(common)
    return replace(form, D=form.D - (at_rest - others @ at_rest @ others))


def sample_points(band: tuple[float, float], poles: Array) -> Array:
    """Points beside the axis that cover the band, its skirts and its sharpest resonances."""
    low, high = band[0] / BELOW, band[1] * ABOVE
    ringing = poles[(poles.imag > low) & (poles.imag < high)]
    sharpest = ringing[np.argsort(abs(ringing.real) / ringing.imag)[:40]]
    return np.concatenate([np.geomspace(low, high, 40), sharpest.imag]) * (OFFSET + 1j)


def _modal_forms(
    model: System, band: tuple[float, float], guarantee: Guarantee
) -> Iterator[StateSpace]:
    matrices = (dense(model.A), model.B, model.C, model.D, dense(model.E))
    low, high = band
    for fold in FOLDS:
        for shift in (np.sqrt(max(low, high / 1e6) * high), high):
            try:
                modes = standard_form(*matrices, shift=float(shift), fastest=fold * high).model
            except (SolverError, np.linalg.LinAlgError):
                continue
            yield _tidied(modes, band, guarantee)


def _tidied(modes: StateSpace, band: tuple[float, float], guarantee: Guarantee) -> StateSpace:
    """Without the round-off that would cost elements, a singular DC matrix or the guarantee."""
    A, B, C, D, slope = modes.A.copy(), modes.B, modes.C, modes.D, modes.slope
    low, high = band
    peak = gains(modes.response(np.geomspace(low, high, 9) * (OFFSET + 1j))).max()
    alone = np.count_nonzero(A - np.diag(np.diag(A)), axis=0) + np.count_nonzero(np.triu(A, 1), 1)
    if guarantee is not None:
        np.fill_diagonal(A, np.minimum(np.diag(A), 0))
    # The charge of a node with only capacitors is a pole at zero that no port can see.
    residues = np.linalg.norm(B, axis=1) * np.linalg.norm(C, axis=0)
    idle = (abs(np.diag(A)) < low / BELOW) & (residues < EXACT * peak * low / BELOW)
    keep = (alone > 0) | ~(idle | (residues == 0))

    left, values, right = np.linalg.svd(slope, full_matrices=False)
    slope = left * (values * (values * high * ABOVE > EXACT * peak / 10)) @ right
    if guarantee == "passive":
        values, vectors = np.linalg.eigh((slope + slope.T) / 2)
        slope = vectors * np.maximum(values, 0) @ vectors.T
    B, C = _significant(B[keep]), _significant(C[:, keep])
    return StateSpace(A[np.ix_(keep, keep)], B, C, _significant(D), slope)


def _significant(matrix: Array) -> Array:
    sizes = abs(matrix)
    beside = np.minimum(sizes.max(axis=0, initial=0), sizes.max(axis=1, initial=0)[:, None])
    return matrix * (sizes > NEGLIGIBLE * beside)


def _difference(model: System, modes: StateSpace, band: tuple[float, float]) -> float:
    points = sample_points(band, block_eigenvalues(modes.A))
    try:
        exact, printed = own_form(model).response(points), modes.response(points)
    except SolverError:
        return np.inf
    sizes = gains(exact)
    peak = sizes[(abs(points) >= band[0]) & (abs(points) <= band[1])].max(initial=0)
    difference = gains(exact - printed) / np.maximum(np.maximum(sizes, peak), np.finfo(float).tiny)
    if model.terminals is not None and model.kind == "immittance":
        # In a test bench, small entries of H count as well; round-off alone may reach this factor.
        difference = np.maximum(difference, loaded_errors(model.terminals, exact, printed) / 100)
    return float(difference.max())


def _keeps(
    modes: StateSpace, model: System, band: tuple[float, float], guarantee: Guarantee
) -> bool:
    """Whether the modes are as stable and as passive as the model is known to be."""
    poles = block_eigenvalues(modes.A)
    # With no guarantee a growing mode may be real, but not one that is an infinite pole rounded.
    suspect = poles if guarantee is not None else poles[abs(poles) > FOLDS[-1] * band[1]]
    if (suspect.real > 0).any():
        return False
    return guarantee != "passive" or is_passive(modes, model, band)


def is_passive(modes: StateSpace, model: System, band: tuple[float, float]) -> bool:
    """Whether round-off has left passive the modes of a passive model, in the band and far out."""
    poles = block_eigenvalues(modes.A)
    omega = pole_grid(poles, band[0] / BELOW, ABOVE * abs(poles).max(initial=band[1]))
    # The term in s is lossless, and would only swamp the rest.
    values = replace(modes, slope=0 * modes.slope).response(omega * (PASSIVITY_SLACK + 1j))
    sizes = gains(values)
    typical = np.median(sizes) + np.linalg.norm(modes.D, 2)
    return bool((depths(values, model.kind) <= PASSIVITY_SLACK * (sizes + typical)).all())
