"""A route for RC extractions with many device terminals: a congruence that keeps them sparse.

Any model of m ports in modal form takes m² elements, far more than such a network has. Here each
inner node that has few neighbours, and settles much faster than the band, is made to follow its
neighbours as it does at DC. That keeps the DC response, every total capacitance and every Elmore
delay, and the result is again a network of resistors and capacitors.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse

from stableproj_solvers.arrays import EPS, Array, Matrix, is_explicit
from stableproj_solvers.definite import is_semidefinite
from stableproj_solvers.statespace import gains

from .._circuit.loading import loaded_errors
from .._errors import GuaranteeError, InputError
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
LIMITS = (8.0, 2.0, 0.5, 0.1, 0.0)
#: Real poles give a smooth error; one point a decade sees its peak to within this share.
GRID_MARGIN = 0.7
#: The certificate of a dense model takes many minutes beyond this order.
MAX_ORDER = 8000
#: A dense model takes about this many elements for each pair of ports, at two states a port.
DENSE_ELEMENTS = 5
#: With more ports than this the general route would run for hours, so it is no fallback.
MAX_DENSE_PORTS = 500


@dataclass(frozen=True, eq=False)
class _Network:
    """A = skew − G and E = C, on the basis V. `leak` is the row sums of G, without round-off."""

    G: Matrix
    C: Matrix
    leak: Array
    V: Matrix
    states: Array


def reduce_sparse_rc(system: System, request: Request) -> Reduction | None:
    """The reduction of an RC extraction, or None if `system` is not one or this cannot serve."""
    terminals = system.terminals
    if terminals is None or not terminals.devices or system.inputs < MANY_PORTS:
        return None
    if request.shifts is not None or request.decay or request.objective != "energy":
        return None
    if not _is_rc(system):
        return None
    try:
        return _reduce(system, terminals, request)
    except GuaranteeError:
        return None


def _is_rc(system: System) -> bool:
    if system.dt is not None or system.kind != "immittance":
        return False
    if not (is_explicit(system.A) and is_explicit(system.E)) or system.D.any():
        return False
    A, E = scipy.sparse.csr_array(system.A), scipy.sparse.csr_array(system.E)
    is_node = (A.diagonal() != 0) | (E.diagonal() != 0)
    G = A[is_node][:, is_node]
    return np.array_equal(system.B, system.C.T) and not ((G != G.T).nnz or (E != E.T).nnz)


def _reduce(system: System, terminals: Terminals, request: Request) -> Reduction | None:
    band = request.band or estimate_band(system)
    tol = DEFAULT_TOL if request.tol is None else request.tol
    notes = [*system.notes]
    if request.band is None:
        notes.append(f"No band was given; {band[0]:.3g} to {band[1]:.3g} Hz was estimated.")
    A, C = scipy.sparse.csr_array(system.A), scipy.sparse.csr_array(system.E)
    G, skew = -(A + A.T) / 2, (A - A.T) / 2
    if request.guarantee is not None and not is_semidefinite(C):
        C = _without_negative(C)
        notes.append(
            "Negative capacitors make the original unstable. They were left out before the "
            "projection, and the error counts that."
        )
    fixed = system.B.any(axis=1) | (abs(skew).sum(axis=1) > 0)
    everything = np.arange(system.order)
    whole = _Network(G, C, _row_sums(G), scipy.sparse.eye_array(system.order), everything)

    low = band[0] or band[1] / 1e4
    hertz = np.geomspace(band[1], low, 2 + int(np.log10(band[1] / low)))
    exact = cache(lambda: system.response(hertz))
    for done, limit in enumerate(LIMITS):
        request.report(done / len(LIMITS), "removing fast nodes")
        network = _eliminated(whole, fixed, limit * np.sqrt(tol) / (2 * np.pi * band[1]))
        if not _is_worthwhile(network, system.inputs, request.order):
            return None
        kept, B = network.states, system.B[network.states]
        model = system._with(skew[kept][:, kept] - network.G, B, B.T, None, network.C)
        error = _error(model, terminals, hertz, exact(), GRID_MARGIN * tol)
        if error is not None:
            return _result(model, network.V, request, error, band, notes)
    return None


def _is_worthwhile(network: _Network, ports: int, order: int | None) -> bool:
    """Whether the network is small enough, and smaller than a dense model, as a mesh is not."""
    states, elements = len(network.states), (network.G.nnz + network.C.nnz) / 2
    if states > (order or states) or elements > DENSE_ELEMENTS * ports**2:
        return False
    if states > MAX_ORDER and ports > MAX_DENSE_PORTS:
        raise InputError(
            f"the network keeps {states:,} states for its {ports:,} device terminals, past the "
            f"limit of {MAX_ORDER:,}; reduce its blocks one at a time with subckt="
        )
    return states <= MAX_ORDER


def _error(
    model: System, terminals: Terminals, hertz: Array, exact: Array, goal: float
) -> float | None:
    """The model's error, or None as soon as it or the error under load passes `goal`."""
    largest, peak = EPS * model.order, gains(exact[[0, -1]]).max()
    for frequency, truth in zip(hertz, exact[:, None], strict=True):
        values = model.response(frequency)
        largest = max(largest, gains(values - truth)[0] / peak)
        if max(largest, loaded_errors(terminals, truth, values)[0]) > goal:
            return None
    return float(largest)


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
        f"With {model.inputs} terminals a dense model would be larger than the network, so "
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
        ready &= abs(network.C.diagonal()) <= slowest * conductance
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
