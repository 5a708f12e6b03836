"""A direct route for RC nets: a congruence that keeps the pins and a few modes of the interior.

It takes about a millisecond for a small net, keeps the total capacitance and the Elmore delays
exactly, and gives a model that is again a network of resistors and capacitors.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from stableproj_solvers.arrays import EPS, Array
from stableproj_solvers.errors import SolverError
from stableproj_solvers.statespace import largest_gain

from .._band import Band
from .._errors import GuaranteeError
from .._guarantees.certificate import certify
from .._request import DEFAULT_TOL, Request
from .._results import Reduction
from .._system import System
from .orders import lowest_order
from .rc_net import Interior, Modes, NotANet, RCNet

METHOD = "modal-rc"
#: Real poles give a smooth error; this grid sees its peak to within GRID_MARGIN.
POINTS_PER_DECADE, GRID_MARGIN = 5, 0.8
#: An estimated band ends this far above the net's own corner, and has this many decades.
BAND_HEADROOM, BAND_DECADES = 10, 4
#: Negative resistors cause fast unstable poles that no real wire has. An estimated band takes the
#: net's corner to be at least this far below them.
UNSTABLE_CLEARANCE = 3e3
#: A band from 0 Hz is sampled from this fraction of the corner, below which Y0 + s·Y1 is all of Y.
LOWEST_POINT = 1e-2
#: The Krylov space of a large net is this much more accurate than the model cut from it.
KRYLOV_HEADROOM, KRYLOV_ACCURACY = 1e-2, 1e-8
#: The relative error that round-off leaves, for each state of the model.
ROUND_OFF = 100 * EPS


def reduce_small_rc(
    system: System, request: Request, *, keep_wiring: bool = False
) -> Reduction | None:
    """The reduction of an RC net, or None if `system` is not one or the request needs more.

    `keep_wiring` removes only the nodes that negative resistors make unstable. The model is then
    as sparse as the net, where one on the pins alone joins every pair of them.
    """
    if system.dt is not None or system.kind != "immittance" or system.solver is not None:
        return None
    if request.shifts is not None or request.decay or request.objective != "energy":
        return None
    try:
        return _reduce(system, RCNet(system, keep_wiring=keep_wiring), request)
    except (NotANet, GuaranteeError, SolverError, np.linalg.LinAlgError):
        return None


def _reduce(system: System, net: RCNet, request: Request) -> Reduction:
    kept = len(net.pins) + len(net.sources)
    tol = DEFAULT_TOL if request.tol is None and request.order is None else request.tol
    if request.order is not None and request.order < kept:
        raise NotANet
    weakest, scale = _weakest_path(net)
    time = max(net.slowest, np.trace(net.Y1) / weakest / BAND_HEADROOM)
    accuracy = KRYLOV_ACCURACY if tol is None else KRYLOV_HEADROOM * tol
    band = request.band or _estimated_band(time)
    points = 1j * _grid(band, time)
    interior = net.solve(points, accuracy, scale)
    if request.band is None and len(interior.unstable):
        band = _estimated_band(max(time, UNSTABLE_CLEARANCE / interior.unstable.min()))
        points = 1j * _grid(band, time)
        interior = net.solve(points, accuracy, scale)
    errors, modes = _Errors(system, net, interior.admittance, points, scale), interior.modes
    floor = net.defect
    if interior.coarser is not None:
        floor += errors.at_ports(interior.coarser)

    ranked = cache(lambda: _ranked_directions(modes, points, scale))
    best = cache(lambda k: modes.within(ranked()[:, :k]) if k else modes.only(slice(0)))
    added = cache(lambda k: best(k).admittance(points))
    error = cache(lambda k: errors.at_ports(added(k)) + floor + ROUND_OFF * (kept + k))
    count = len(modes.times) if request.order is None else request.order - kept
    count = min(count, len(modes.times))
    if tol is not None:
        goal = GRID_MARGIN * tol
        fewest = lowest_order(
            lambda k: errors.on_paths(added(k)) <= goal and error(k) <= goal, 0, 0, count
        )
        count = count if fewest is None else fewest
        if error(count) > goal:
            raise NotANet

    model, V = _projection(system, net, best(count))
    notes = (*system.notes, *_notes(net, interior, count, None if request.band else band))
    certificate = certify(model, request.guarantee)
    U, rows = net.signs[:, None] * V, np.zeros(0, int)
    return Reduction(model, U, V, rows, error(count), band, certificate, METHOD, notes)


def _notes(
    net: RCNet, interior: Interior, count: int, estimated: tuple[float, float] | None
) -> Iterator[str]:
    if estimated:
        yield f"No band was given; {estimated[0]:.3g} to {estimated[1]:.3g} Hz was estimated."
    if len(interior.unstable):
        yield (
            f"Negative elements make the original unstable, from {interior.unstable.min():.3g} "
            "rad/s up. The model leaves those modes out, and its error counts them."
        )
    if count == len(net.interior):
        yield "Every node of the net is needed, so the model is exact and no smaller."


def _weakest_path(net: RCNet) -> tuple[float, Array]:
    """The least conductance among the pins, and S with S·Y0·S near one on every path."""
    values, vectors = np.linalg.eigh(net.Y0)
    paths = values[values > ROUND_OFF * len(values) * values[-1]]
    if len(paths):
        weakest = paths[0]
    elif net.slowest > 0 and np.trace(net.Y1) > 0:
        weakest = np.trace(net.Y1) / net.slowest
    else:
        raise NotANet
    return weakest, (vectors / np.sqrt(abs(values) + weakest)) @ vectors.T


def _estimated_band(time: float) -> tuple[float, float]:
    if not time > 0:
        raise NotANet
    high = float(BAND_HEADROOM / (2 * np.pi * time))
    return high / 10**BAND_DECADES, high


def _grid(band: tuple[float, float], time: float) -> Array:
    """Frequencies in rad/s."""
    low, high = 2 * np.pi * band[0], 2 * np.pi * band[1]
    rates = Band(low or LOWEST_POINT * high / max(1, high * time), high)
    return rates.even(1 + int(np.ceil(POINTS_PER_DECADE * rates.decades)))


class _Errors:
    """How far the net moves, on the grid, when its interior adds another admittance."""

    def __init__(
        self, system: System, net: RCNet, exact: Array, points: Array, scale: Array
    ) -> None:
        self._exact, self._scale = exact, scale
        self._moments = net.Y0 + points[:, None, None] * net.Y1
        self._through_ports = _port_response(system, net)
        self._response = self._through_ports(self._moments + exact)
        self._peak = largest_gain(self._response + system.D)
        whole = np.linalg.norm(scale @ (self._moments + self._exact) @ scale, axis=(1, 2))
        self._path_gain = np.maximum(1, whole / np.sqrt(len(net.pins)))
        if not 0 < self._peak < np.inf:
            raise NotANet

    def at_ports(self, interior: Array) -> float:
        """The error of the response, as the library defines it."""
        difference = self._through_ports(self._moments + interior) - self._response
        return largest_gain(difference) / self._peak

    def on_paths(self, interior: Array) -> float:
        """The error with every path between pins counting alike.

        Two pins a milliohm apart set the peak of Y, and would hide any error on a long branch.
        """
        difference = self._scale @ (interior - self._exact) @ self._scale
        return float((np.linalg.norm(difference, axis=(1, 2)) / self._path_gain).max())


def _port_response(system: System, net: RCNet) -> Callable[[Array], Array]:
    """H − D as a function of the admittance at the pins, for a stack of frequencies."""
    kept, pins = np.concatenate([net.pins, net.sources]), len(net.pins)
    B, C = net.signs[kept, None] * system.B[kept], system.C[:, kept]
    if len(net.sources) == pins and not (B[:pins].any() or C[:, :pins].any()):
        inverse = np.linalg.inv(net.ties)
        left, right = C[:, pins:] @ inverse, inverse.T @ B[pins:]
        return lambda Y: left @ Y @ right

    def solved(Y: Array) -> Array:
        whole = np.zeros((len(Y), len(kept), len(kept)), complex)
        whole[:, :pins, :pins] = Y
        whole[:, :pins, pins:], whole[:, pins:, :pins] = -net.ties, net.ties.T
        return C @ np.linalg.solve(whole, B[None])

    return solved


def _ranked_directions(modes: Modes, points: Array, scale: Array) -> Array:
    """An orthonormal basis of the modes: the eigenvectors of their Gramian over the band."""
    motion = points / (1 + modes.times[:, None] * points)
    drive = modes.residues @ scale
    return np.linalg.eigh((motion @ motion.conj().T).real * (drive @ drive.T))[1][:, ::-1]


def _projection(system: System, net: RCNet, modes: Modes) -> tuple[System, Array]:
    """The model on the states (pins, modes, sources), and its basis V."""
    pins, nodes = len(net.pins), len(net.pins) + len(modes.times)
    order = nodes + len(net.sources)
    inner, sources = np.arange(pins, nodes), np.arange(nodes, order)
    # Each mode is scaled to be a node voltage, which a simulator's tolerances expect.
    size = 1 / abs(modes.shapes).max(axis=0, initial=0)
    V = np.zeros((system.order, order))
    V[net.pins, np.arange(pins)] = V[net.sources, sources] = 1
    V[net.interior, :nodes] = np.hstack([net.follow, modes.shapes * size])

    A, E = np.zeros((2, order, order))
    A[:pins, :pins], A[inner, inner] = -net.Y0, -(size**2)
    A[:pins, nodes:], A[nodes:, :pins] = net.ties, -net.ties.T
    E[:pins, :pins], E[inner, inner] = net.Y1, modes.times * size**2
    E[pins:nodes, :pins] = modes.residues * size[:, None]
    E[:pins, pins:nodes] = E[pins:nodes, :pins].T
    # A node without capacitance makes E singular, and round-off must not make it indefinite.
    E[np.arange(nodes), np.arange(nodes)] *= 1 + ROUND_OFF * nodes
    B = V.T @ (net.signs[:, None] * system.B)
    return system._with(A, B, system.C @ V, system.D, E), V
