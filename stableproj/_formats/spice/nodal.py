"""Prints a model that is still in the nodal form of an RC network as resistors and capacitors."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from stableproj_solvers.arrays import EPS, Array, Matrix

from ..._system import System
from ..._terminals import GROUND, Port
from .synthesis import Netlist

#: A row sum this small beside its diagonal is the round-off of zero, not a path to the reference.
NO_PATH = 64 * EPS


def add_rc_network(netlist: Netlist, model: System, ports: Sequence[Port]) -> bool:
    """Add the model if each port sits on a node of symmetric G and C matrices; else False."""
    found = _port_states(model, ports)
    if found is None:
        return False
    at, inner = found
    G, C = (scipy.sparse.csr_array(matrix)[inner][:, inner] for matrix in (-model.A, model.E))
    if (G != G.T).nnz or (C != C.T).nnz:
        return False
    # Each connected part is measured from the reference of its own ports.
    labels = connected_components(abs(G).sign() + abs(C).sign(), directed=False)[1].tolist()
    on_port = dict(zip(np.searchsorted(inner, at).tolist(), ports, strict=True))
    references = {labels[index]: port.minus for index, port in on_port.items()}
    if any(references[labels[index]] != port.minus for index, port in on_port.items()):
        return False
    nodes = [on_port[i].plus if i in on_port else netlist.node() for i in range(len(inner))]
    for letter, matrix in (("R", G), ("C", C)):
        for first, second, value in _branches(matrix):
            other = nodes[second] if second >= 0 else references.get(labels[first], GROUND)
            netlist.add(letter, f"{nodes[first]} {other}", 1 / value if letter == "R" else value)
    return True


def _port_states(model: System, ports: Sequence[Port]) -> tuple[Array, Array] | None:
    """The state of each port's node, and all the states that are node voltages."""
    B, order = model.B, np.arange(model.order)
    if any(port.bias or port.drive != ports[0].drive for port in ports):
        return None
    if model.D.any() or not np.array_equal(B, model.C.T):
        return None
    if np.count_nonzero(B) != len(ports) or not (B.max(axis=0, initial=0) == 1).all():
        return None
    at, inner = B.argmax(axis=0), order
    if ports[0].drive == "voltage":
        A, E = scipy.sparse.csr_array(model.A), scipy.sparse.csr_array(model.E)
        rows, nodes = A[at].toarray(), -A[:, at].T.toarray()
        if E[at].count_nonzero() or E[:, at].count_nonzero() or not np.array_equal(rows, nodes):
            return None
        if np.count_nonzero(rows) != len(ports) or not (rows.min(axis=1) == -1).all():
            return None
        at, inner = rows.argmin(axis=1), np.setdiff1d(order, at)
    # Without a diagonal in A or E, a state is the current of a source.
    diagonals = (model.A.diagonal() != 0) | (model.E.diagonal() != 0)
    return (at, inner) if len(set(at)) == len(at) and diagonals[inner].all() else None


def _branches(matrix: Matrix) -> list[tuple[int, int, float]]:
    """(node, node, value) of a nodal matrix, where −1 is the reference."""
    upper = scipy.sparse.triu(matrix, 1, format="coo")
    sums = matrix.sum(axis=1)
    grounded = np.flatnonzero(abs(sums) > NO_PATH * abs(matrix.diagonal()))
    between = zip(upper.row.tolist(), upper.col.tolist(), (-upper.data).tolist(), strict=True)
    return [b for b in between if b[2]] + [(i, -1, float(sums[i])) for i in grounded.tolist()]
