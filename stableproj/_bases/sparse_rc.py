"""A route for extractions with many terminals: a congruence that keeps them sparse.

Any model of m ports in modal form takes m² elements, far more than such a network has. Here each
inner node that has only resistors and capacitors, few neighbours, and settles much faster than the
band, is made to follow its neighbours as it does at DC. That keeps the DC response, every total
capacitance and every Elmore delay, and the result is again a network of R, C and the same L and K.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse

from stableproj_solvers.arrays import EPS, Array, Matrix, is_explicit
from stableproj_solvers.definite import is_semidefinite
from stableproj_solvers.statespace import gains

from .._band import Band
from .._circuit.loading import loaded_errors
from .._errors import AccuracyError, GuaranteeError, InputError
from .._guarantees.certificate import certify
from .._request import DEFAULT_TOL, Request
from .._results import Reduction
from .._system import System
from .._terminals import Terminals
from .band import estimate_band

METHOD = "sparse-rc"
#: From about this many terminals a dense model has more elements than a sparse one.
MANY_PORTS = 16
#: Removing a node with more neighbours than this adds more resistors than it takes away.
MAX_NEIGHBOURS = 3
#: The error is about (ωτ)² for a node of time constant τ. These multiples of √tol are tried as
#: the limit on ωτ; the last removes only nodes without capacitance, which is exact.
LIMITS = (8.0, 2.0, 0.5, 0.2, 0.05, 0.0)
#: The grid sees the peak of the error to within this share.
GRID_MARGIN = 0.7
#: Real poles give a smooth error, which one point a decade shows. Ringing ones take this many, and
#: more beside each that is sharper.
RINGING_POINTS_PER_DECADE = 12
#: Finding the resonances is dense work, of several seconds at this order. Past it, or with more
#: points than this, a network with inductors loses only nodes whose removal is exact.
MAX_RINGING_ORDER, MAX_POINTS = 1500, 500
#: The certificate of a dense model takes many minutes beyond this order.
MAX_ORDER = 8000
#: A dense model takes about this many elements for each pair of ports, at two states a port. One
#: of a plain RC wire is itself an RC network, and takes the second figure.
DENSE_ELEMENTS, DENSE_RC_ELEMENTS = 5, 1
#: Without devices the network is the whole model, so it must lose all but this share of its states.
KEPT_SHARE = 0.5
#: With more ports than this the general route would run for hours, so it is no fallback.
MAX_DENSE_PORTS = 500
#: With more than this it takes minutes, which a band that reaches unstable poles is not worth.
MAX_RETRIED_PORTS = 100


@dataclass(frozen=True, eq=False)
class _Network:
    """A = skew − G and E = C, on the basis V. `leak` is the row sums of G, without round-off."""

    G: Matrix
    C: Matrix
    leak: Array
    V: Matrix
    states: Array


def reduce_sparse_rc(
    system: System, request: Request, *, most_states: int | None = None
) -> Reduction | None:
    """The reduction of an extraction, or None if `system` is not one or this cannot serve.

    With `most_states`, any network that small will do, even if a dense model would be smaller.
    """
    terminals = system.terminals
    if terminals is None or not terminals.bench or system.inputs < MANY_PORTS:
        return None
    if request.shifts is not None or request.decay or request.objective != "energy":
        return None
    # At a given order the most accurate model is wanted, which is not this one.
    if (request.order is not None and not terminals.devices) or not _is_nodal(system):
        return None
    try:
        return _reduce(system, terminals, request, most_states)
    except GuaranteeError:
        return None


def _is_nodal(system: System) -> bool:
    """Whether each entry of A is a conductance or an incidence, as without controlled sources."""
    if system.dt is not None or system.kind != "immittance":
        return False
    if not (is_explicit(system.A) and is_explicit(system.E)) or system.D.any():
        return False
    A, E = scipy.sparse.csr_array(system.A), scipy.sparse.csr_array(system.E)
    return np.array_equal(system.B, system.C.T) and not ((abs(A) != abs(A.T)).nnz or (E != E.T).nnz)


def _reduce(
    system: System, terminals: Terminals, request: Request, most_states: int | None
) -> Reduction | None:
    tol = DEFAULT_TOL if request.tol is None else request.tol
    notes = [*system.notes]
    A, C = scipy.sparse.csr_array(system.A), scipy.sparse.csr_array(system.E)
    G, skew = -(A + A.T) / 2, (A - A.T) / 2
    stores = (C.diagonal() != 0).astype(float)
    rings = bool(stores @ abs(skew) @ stores)
    if request.guarantee is not None and not is_semidefinite(C):
        if rings or not terminals.devices:
            return None
        C = _without_negative(C)
        notes.append(
            "Negative capacitors make the original unstable. They were left out before the "
            "projection, and the error counts that."
        )
    fixed = system.B.any(axis=1) | (abs(skew).sum(axis=1) > 0)
    everything = np.arange(system.order)
    whole = _Network(G, C, _row_sums(G), scipy.sparse.eye_array(system.order), everything)

    def is_worthwhile(network: _Network) -> bool:
        if most_states is not None:
            return len(network.states) <= most_states
        return _beats_dense(network, system, request.order, rings)

    # The best case needs no band, whose estimate is the dearest step for a mesh.
    if not is_worthwhile(_eliminated(whole, fixed, np.inf)):
        return None
    band = request.band or estimate_band(system)
    if request.band is None:
        notes.append(f"No band was given; {band[0]:.3g} to {band[1]:.3g} Hz was estimated.")

    exact = cache(system.response)
    for done, limit in enumerate(LIMITS):
        request.report(done / len(LIMITS), "removing fast nodes")
        network = _eliminated(whole, fixed, limit * np.sqrt(tol) / (2 * np.pi * band[1]))
        if not is_worthwhile(network):
            return None
        kept, B = network.states, system.B[network.states]
        model = system._with(skew[kept][:, kept] - network.G, B, B.T, None, network.C)
        hertz = _grid(model, band, rings and limit > 0)
        error = None if hertz is None else _error(model, terminals, hertz, exact, GRID_MARGIN * tol)
        if error is not None:
            return _result(model, network.V, request, error, band, notes)
    if hertz is None or most_states is not None or system.inputs <= MAX_RETRIED_PORTS:
        return None
    # That last model is exact but for its negative capacitors, which show in a band this high.
    error = _error(model, terminals, hertz, exact, np.inf) or np.inf
    notes.append(f"With 50 ohms on each port, tol may be missed near {band[1]:.3g} Hz.")
    return _within(_result(model, network.V, request, error, band, notes), tol)


def _within(result: Reduction, tol: float) -> Reduction:
    if result.error > GRID_MARGIN * tol:
        raise AccuracyError(
            f"tol={tol:g} was not met: without its negative capacitors, which make it unstable, "
            f"the network has error {result.error:.2g}. Give a band with a lower top.",
            result,
        )
    return result


def _beats_dense(network: _Network, system: System, order: int | None, rings: bool) -> bool:
    """Whether the network is small enough, and smaller than a dense model, as a mesh is not."""
    states, elements = len(network.states), (network.G.nnz + network.C.nnz) / 2
    ports, has_devices = system.inputs, bool(system.terminals and system.terminals.devices)
    most = order or system.order * (1 if has_devices else KEPT_SHARE)
    is_wire = not (has_devices or rings or network.leak.any())
    per_pair = DENSE_RC_ELEMENTS if is_wire else DENSE_ELEMENTS
    if states > most or elements > per_pair * ports**2:
        return False
    if states > MAX_ORDER and ports > MAX_DENSE_PORTS:
        raise InputError(
            f"the network keeps {states:,} states for its {ports:,} terminals, past the "
            f"limit of {MAX_ORDER:,}; reduce its blocks one at a time with subckt="
        )
    return states <= MAX_ORDER


def _grid(model: System, hertz: tuple[float, float], rings: bool) -> Array | None:
    """Where the model's error peaks, in hertz from the top down; None if that is too much work."""
    band = Band(hertz[0] or hertz[1] / 1e4, hertz[1])
    if not rings:
        return band.even(2 + int(band.decades))[::-1]
    if model.order > MAX_RINGING_ORDER:
        return None
    even = band.even(2 + int(RINGING_POINTS_PER_DECADE * band.decades))
    spacing = np.log(10) / RINGING_POINTS_PER_DECADE
    points = np.union1d(even, band.resonances(model.poles() / (2 * np.pi), spacing))
    return points[::-1] if len(points) <= MAX_POINTS else None


def _error(
    model: System, terminals: Terminals, hertz: Array, exact: Callable[[float], Array], goal: float
) -> float | None:
    """The model's error, or None as soon as it or the error under load passes `goal`."""
    largest, peak = 0.0, gains(exact(hertz[-1]))[0]
    for frequency in hertz:
        truth, values = exact(frequency), model.response(frequency)
        largest, peak = max(largest, gains(values - truth)[0]), max(peak, gains(truth)[0])
        if max(largest / peak, loaded_errors(terminals, truth, values)[0]) > goal:
            return None
    return float(max(largest / peak, EPS * model.order))


def _result(
    model: System,
    V: Matrix,
    request: Request,
    error: float,
    band: tuple[float, float],
    notes: list[str],
) -> Reduction:
    model = model._with(model.A.toarray(), model.B, model.C, None, model.E.toarray())
    notes.append(
        f"With {model.inputs} terminals a dense model would be large, so "
        f"{V.shape[0] - V.shape[1]} fast inner nodes were removed and the rest kept."
    )
    certificate, basis = certify(model, request.guarantee), V.toarray()
    rows = np.zeros(0, int)
    return Reduction(model, basis, basis, rows, error, band, certificate, METHOD, tuple(notes))


def _row_sums(matrix: Matrix) -> Array:
    sums = matrix.sum(axis=1)
    return sums * (abs(sums) > 2 * EPS * np.diff(matrix.indptr) * abs(matrix).sum(axis=1))


def _with_row_sums(matrix: Matrix, sums: Array) -> Matrix:
    """The symmetric nodal matrix with these couplings and these branches to the reference."""
    upper = scipy.sparse.triu(matrix, 1, format="csr")
    mutual = upper + upper.T
    return scipy.sparse.csr_array(mutual + scipy.sparse.diags_array(sums - mutual.sum(axis=1)))


def _without_negative(C: Matrix) -> Matrix:
    return _with_row_sums(C.minimum(0), np.maximum(_row_sums(C), 0))


def _eliminated(network: _Network, fixed: Array, slowest: float) -> _Network:
    """Remove fast nodes in rounds, never two neighbours at once, until none is left."""
    ranks = np.random.default_rng(0).permutation(len(fixed)) + 1.0
    while True:
        G, states = network.G, network.states
        conductance = G.diagonal()
        mutual = scipy.sparse.csr_array(scipy.sparse.diags_array(conductance) - G)
        mutual.eliminate_zeros()
        ready = ~fixed[states] & (conductance > 0)
        ready &= np.diff(mutual.indptr) + (network.leak != 0) <= MAX_NEIGHBOURS
        ready &= abs(network.C.diagonal()) <= slowest * np.where(ready, conductance, 1)
        if not ready.any():
            return network
        rank = ready * ranks[states]
        gone = rank > ((mutual != 0) * rank).max(axis=1).toarray().ravel()

        share = np.divide(gone, conductance, out=np.zeros(len(gone)), where=gone)
        T = scipy.sparse.csc_array(scipy.sparse.diags_array(~gone * 1.0) + share[:, None] * mutual)
        T = T[:, ~gone]
        C, leak = T.T @ network.C @ T, T.T @ network.leak
        # One Schur complement, which adds only positive terms to the couplings.
        coupling = -(mutual[~gone] @ T)
        network = _Network(
            G=_with_row_sums(coupling, leak),
            C=scipy.sparse.csr_array((C + C.T) / 2),
            leak=leak,
            V=network.V @ T,
            states=states[~gone],
        )
