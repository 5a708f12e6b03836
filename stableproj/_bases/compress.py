"""Families of small models inside the intermediate model: one for each choice of two Gramians."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from stableproj_solvers.arrays import Array, real_columns
from stableproj_solvers.lyapunov import balancing_bases, gramian_roots
from stableproj_solvers.modal import on_axis
from stableproj_solvers.statespace import StateSpace, slope_factors

from .._guarantees.projection import Draft, Parent
from .._guarantees.stability import projected, stabilized
from .._request import Request
from .yardstick import Yardstick

#: The share of the whole-axis Gramian in a blended one. It keeps poles out of the right half
#: plane and the response tame beyond the band, at little cost inside.
BLEND = 1e-2
#: A Hankel singular value below this share of the largest is round-off.
NEGLIGIBLE = 2e-14
#: For errors above this the Gramian itself may be formed: faster than QR, with half the digits.
SQUARING_LIMIT = 1e-5


@dataclass(frozen=True, eq=False)
class Candidate:
    """A stable small model: `draft` projects `parent`, which `base` lifts to the subspace."""

    draft: Draft
    parent: Parent | None
    base: Draft

    @property
    def model(self) -> StateSpace:
        """The small model."""
        return self.draft.model


class Balancing:
    """Square-root balanced truncation of `base` for Gramians XXᵀ and YYᵀ, at every order."""

    def __init__(self, base: Draft, X: Array, Y: Array, yardstick: Yardstick, request: Request):
        model = base.model
        weighted = np.eye(Y.shape[1])
        self._U0, self._V, self.values = balancing_bases(X, weighted, Y.T @ X, noise=NEGLIGIBLE)
        # Equations weighted by Y: the LMI's smallest change is then the one the outputs see least.
        self._parent = Parent(Y.T @ model.A, Y.T @ model.B, model.C, model.D, Y.T, model.slope)
        self._base = replace(base, left=base.left @ Y, start=base.start @ Y)
        self._band, self._request = yardstick.band, request
        self.smallest = 2 * len(slope_factors(model.slope)[1])
        self.largest = self.smallest + self._V.shape[1]

    def raw(self, order: int) -> Candidate:
        """The model with `order` states before any stabilisation."""
        q = order - self.smallest
        draft = projected(self._parent, self._V[:, :q], self._U0[:, :q], self._band, np.inf)
        return Candidate(draft, self._parent, self._base)

    def at(self, order: int) -> Candidate:
        """The model with `order` states, those for a term in s included; stable if asked."""
        if self._request.guarantee is None:
            return self.raw(order)
        q = order - self.smallest
        V, U0 = self._V[:, :q], self._U0[:, :q]
        draft = stabilized(
            self._parent, V, U0, self._band, self._request, fastest=np.inf, sdp=False
        )
        return Candidate(draft, self._parent, self._base)


class Gramians:
    """The square roots of one model's Gramians: over the whole axis, and weighted in the band."""

    def __init__(self, base: Draft, yardstick: Yardstick, request: Request, wanted: float) -> None:
        self.base, self.yardstick, self.request, self.wanted = base, yardstick, request, wanted

    def exact(self, weights: Array | None = None) -> Balancing:
        """Classical balanced truncation, for a stable model. It takes no weights."""
        return self._balancing(*self._whole_axis)

    def in_band(self, weights: Array | None) -> Balancing:
        """Frequency-limited balancing, which needs no stability."""
        return self._balancing(*self._roots(weights))

    def blended(self, weights: Array | None) -> Balancing:
        """In band, with a trace of the whole axis."""
        pairs = zip(self._roots(weights), self._whole_axis, strict=True)
        return self._balancing(*(np.hstack([band, BLEND * axis]) for band, axis in pairs))

    def one_sided(self, weights: Array | None) -> Balancing:
        """In band on the input side only, which keeps a stable model stable (Enns)."""
        return self._balancing(self._roots(weights)[0], self._whole_axis[1])

    def _balancing(self, X: Array, Y: Array) -> Balancing:
        return Balancing(self.base, X, Y, self.yardstick, self.request)

    @cached_property
    def _whole_axis(self) -> tuple[Array, Array]:
        model, band = self.base.model, self.yardstick.band
        if not model.order:
            return model.A, model.A
        touching = on_axis(model.poles, band.round_off)
        damping = 1e-3 * band.low if touching.any() else 0.0
        return gramian_roots(model.A - damping * np.eye(model.order), model.B, model.C)

    @cached_property
    def _states(self) -> list[Array]:
        model, yardstick = self.base.model, self.yardstick
        sides = ((model, False), (model.transposed(), True))
        return [yardstick.emphasised(m.states(1j * yardstick.omega), side) for m, side in sides]

    @cached_property
    def _even_roots(self) -> list[Array]:
        return self._roots(np.ones(len(self.yardstick.omega)))

    def _roots(self, weights: Array | None) -> list[Array]:
        if weights is None:
            return self._even_roots
        nodes = np.gradient(self.yardstick.omega) / np.pi * weights
        return [quadrature_root(states, nodes, self.wanted) for states in self._states]


def quadrature_root(states: Array, nodes: Array, wanted: float) -> Array:
    """A real square root of Σ nodeᵢ·Re(XᵢXᵢᴴ), for states X of shape (states, points, columns)."""
    if not len(states):
        return np.zeros((0, 0))
    tall = real_columns(states * np.sqrt(nodes)[:, None])
    if wanted < SQUARING_LIMIT:
        return np.asarray(np.linalg.qr(tall, mode="r")).T
    gram = tall.T @ tall
    lengths = np.sqrt(np.diag(gram))
    lengths[lengths == 0] = 1
    factor, pivots, rank, _ = lapack.dpstrf(gram / lengths / lengths[:, None], lower=True)
    return lengths[:, None] * np.tril(factor)[np.argsort(pivots), : max(rank, 1)]
