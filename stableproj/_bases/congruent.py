"""Small models by congruence, which keeps the stability or passivity that the structure proves."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from stableproj_solvers.arrays import Array
from stableproj_solvers.orthogonal import Basis
from stableproj_solvers.statespace import StateSpace

from .._guarantees.projection import Parent
from .._guarantees.stability import projected
from .._guarantees.stage import fastest_pole
from .._guarantees.structure import congruence
from .compress import NEGLIGIBLE, quadrature_root
from .reference import Reference

#: Keeps the energy norm definite on states that store and lose nothing, such as source currents.
NORM_FLOOR = 1e-10


@dataclass(frozen=True, eq=False)
class Congruent:
    """The congruence by V, in the coordinates of the subspace, with its certified A and E."""

    model: StateSpace
    V: Array
    A: Array
    E: Array


class Congruences:
    """Congruences by the leading columns of one basis, at every order."""

    def __init__(self, reference: Reference, V: Array) -> None:
        self._reference, self._V = reference, V
        self.smallest, self.largest = 1, V.shape[1]

    def at(self, order: int) -> Congruent:
        """The model on the first `order` columns."""
        subspace, band = self._reference.subspace, self._reference.band
        V = self._V[:, :order]
        A, E, T = congruence(V.T @ subspace.A @ V, V.T @ subspace.E @ V, band.centre)
        V, identity = V @ T, np.eye(len(A))
        parent = replace(subspace.parent(), A=A, B=V.T @ subspace.B, C=subspace.C @ V, E=E)
        draft = projected(parent, identity, identity, band, fastest_pole(band, True))
        return Congruent(draft.model, V, A, E)


class Snapshots:
    """The states of the intermediate model across the band, compressed in its energy norm."""

    def __init__(self, reference: Reference, wanted: float) -> None:
        self.reference, self.wanted = reference, wanted

    def one_sided(self, weights: Array | None) -> Congruences:
        """From the right solutions."""
        return self._family(weights, 1)

    def two_sided(self, weights: Array | None) -> Congruences:
        """From the left solutions too: twice the digits, and a network's block structure."""
        return self._family(weights, 2)

    def _family(self, weights: Array | None, sides: int) -> Congruences:
        reference, yardstick, L = self.reference, self.reference.yardstick, self._energy_root
        nodes = np.gradient(np.log(yardstick.omega)) * (1 if weights is None else weights)
        root = L.T @ np.hstack(
            [quadrature_root(X, nodes, self.wanted / 100) for X in self._states[:sides]]
        )
        basis, negligible = Basis(len(L)), NEGLIGIBLE * np.linalg.norm(root)
        if reference.terminals:
            W = reference.subspace.basis.columns
            basis.extend(L.T @ (W.T @ np.hstack(reference.operating_point[:sides])), 1e-9)
            root -= basis.columns @ (basis.columns.T @ root)
        directions, sizes, _ = np.linalg.svd(root, full_matrices=False)
        basis.extend(directions[:, sizes > negligible], 1e-6)
        V = scipy.linalg.solve_triangular(L.T, basis.columns)
        return Congruences(reference, np.linalg.qr(V)[0])

    @cached_property
    def _energy_root(self) -> Array:
        reference, subspace = self.reference, self.reference.subspace
        A, E = subspace.A, subspace.E
        energy = (reference.band.centre * (E + E.T) - A - A.T) / 2
        # A port's current counts by the power it carries, though it stores nothing.
        ports = subspace.C.T @ subspace.C / reference.yardstick.peak if reference.passive else 0
        norm = energy + ports
        return np.linalg.cholesky(norm + NORM_FLOOR * np.trace(norm) / len(A) * np.eye(len(A)))

    @cached_property
    def _states(self) -> list[Array]:
        """The right and the left solutions, algebraic states included."""
        subspace, yardstick = self.reference.subspace, self.reference.yardstick
        A, E, identity = subspace.A, subspace.E, np.eye(len(subspace))
        result = []
        for transpose, B in ((False, subspace.B), (True, subspace.C.T)):
            zero = np.zeros_like(B)
            model = subspace.standard(
                yardstick.band, Parent(A.T if transpose else A, B, identity, zero, E, zero)
            ).model
            states = model.response(1j * yardstick.omega).transpose(1, 0, 2)
            result.append(yardstick.emphasised(states, transpose))
        return result
