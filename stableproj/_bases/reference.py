"""An intermediate model, far more accurate than the result, grown with adaptive shifts.

It stands in for the large model: results are compressed from it and measured against it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stableproj_solvers.arrays import Array
from stableproj_solvers.shifted import Factor

from .._band import Band
from .._guarantees.structure import passive_signs, stable_signs
from .._request import Request
from .._system import System
from .krylov import factor_near
from .subspace import Subspace
from .yardstick import Yardstick

#: Up to this many states the whole space costs less than growing a part of it.
WHOLE_SPACE = 160
#: Dense work on the intermediate model takes tens of seconds a round at this size.
LARGEST = 1200
#: Round-off in the solves keeps two intermediate models from agreeing better than this.
FINEST = 1e-12
#: Below this uncertainty, rounds that gain nothing mean round-off and not missing resonances.
NOISY = 1e-7
#: A direction of the error at a shift is followed if it is above this share of the target.
WORTH_FOLLOWING = 1e-3


@dataclass(frozen=True, eq=False)
class _Sample:
    """What one factorisation gave: the true error there, and new Krylov vectors."""

    error: float
    blocks: list[Array]


class Reference:
    """The intermediate model of `system` over `band`. Call `refine` before anything else.

    draft : the model in standard form, with its bases in the coordinates of `subspace`.
    uncertainty : its estimated error. It is the larger of the change that the last round of
        shifts made and the true error at those shifts, so it describes the model before them.
    """

    def __init__(self, system: System, band: Band, request: Request) -> None:
        self.system, self.band, self.request = system, band, request
        self.signs = stable_signs(system)
        self.passive = self.signs is not None and passive_signs(system, self.signs) is not None
        self.subspace = Subspace(system, band.centre, self.signs)
        circuit = system.terminals is not None and system.kind == "immittance"
        self.terminals = system.terminals if circuit else None
        self.uncertainty = np.inf
        self.exhausted = False
        self._visited: list[float] = []
        self._profile = np.zeros(0)
        self._idle_rounds = 0

    def refine(self, target: float) -> None:
        """Grow until the uncertainty is below `target`, or no more can be gained."""
        target = max(target, FINEST)
        if not self._visited:
            self._start(target)
        while self.uncertainty > target and not self.exhausted:
            done = np.log(min(self.uncertainty, 1.0)) / np.log(min(target, 0.5))
            self.request.report(0.1 + 0.6 * done, f"Krylov space of {len(self.subspace)} vectors")
            self._round(target)

    def is_within(self, target: float) -> bool:
        """Whether `refine(target)` has nothing left to do."""
        return self.uncertainty <= max(target, FINEST)

    @cached_property
    def real_poles(self) -> bool:
        """Whether the structure is that of an RC, RL or thermal network, sources aside."""
        if self.signs is None:
            return False
        A, E = self.subspace.space.A, self.subspace.space.E
        inner = 1.0 * ((E.diagonal() != 0) | (A.diagonal() != 0))
        return self.subspace.symmetric or not inner @ (abs(A - A.T) @ inner)

    @cached_property
    def operating_point(self) -> list[Array]:
        """The right and left solutions at DC, as vectors of the scaled model."""
        space = self.subspace.space
        factor = factor_near(space, 0.0, self.band.low, [])
        return [space.solve(factor, space.B, False), space.solve(factor, space.C.T, True)]

    def _start(self, target: float) -> None:
        subspace, band = self.subspace, self.band
        if self.system.order <= max(WHOLE_SPACE, 6 * self.system.inputs):
            self.take_whole_space()
            return
        count = max(2, round(band.decades / (2 if self.real_poles else 1.5)))
        omega = band.even(2 * count + 1)[1::2]
        if self.terminals and subspace.transposable:
            subspace.extend(np.hstack(self.operating_point))
        self._absorb(self._sample(omega, target, first=True))
        self._profile = np.zeros(len(self.yardstick.omega))

    def _round(self, target: float) -> None:
        subspace = self.subspace
        if 0.4 * self.system.order < len(subspace) and self.system.order <= LARGEST:
            self.take_whole_space()
            return
        before, size = self.draft.model, len(subspace)
        samples = self._sample(self._next_points(target), target)
        self._absorb(samples)
        self._profile = self.yardstick.profile(before)
        found = max(self._profile.max(), *(sample.error for sample in samples))
        stalled = found > self.uncertainty / 2 and min(found, self.uncertainty) < NOISY
        self._idle_rounds = self._idle_rounds + 1 if stalled or len(subspace) == size else 0
        self.uncertainty = float(found)
        largest = max(LARGEST, 3 * (self.request.order or 0))
        self.exhausted = self._idle_rounds >= 2 or len(subspace) >= largest

    def take_whole_space(self) -> None:
        """Use the model itself as the intermediate one."""
        self.subspace.fill()
        self._project()
        self.exhausted, self.uncertainty = True, 0.0
        self._visited.append(self.band.centre)
        if self.system.order:
            # Only round-off separates the standard form from the model; true solves measure it.
            samples = self._sample(self.band.even(7)[1::2], np.inf)
            self.uncertainty = max(sample.error for sample in samples)

    def _absorb(self, samples: list[_Sample]) -> None:
        added = 0
        for sample in samples:
            while sample.blocks:
                added += self.subspace.extend(sample.blocks.pop())
        if added:
            self._project()

    def _project(self) -> None:
        self.draft = self.subspace.standard(self.band)
        self.yardstick = Yardstick(self.draft.model, self.band, self.terminals)

    def _sample(self, omega: Array, target: float, first: bool = False) -> list[_Sample]:
        subspace, space = self.subspace, self.subspace.space
        two_sided = subspace.transposable and not subspace.self_dual

        def sample(factor: Factor) -> _Sample:
            states = space.solve(factor, space.B, False)
            exact = space.C @ states + self.system.D
            left, sizes, right = np.linalg.svd(exact, full_matrices=False)
            scale = sizes[0] or 1.0
            if not first:
                scale = max(scale, self.yardstick.peak)
                difference = exact - self.draft.model.response(np.array([factor.shift]))[0]
                left, sizes, right = np.linalg.svd(difference, full_matrices=False)
            # Many ports share few directions of error, and only those are followed.
            used = first | (sizes > WORTH_FOLLOWING * target * scale)
            if not used.any():
                return _Sample(float(sizes[0] / scale), [])
            left, right = left[:, used].conj(), right[used].conj().T
            if not factor.shift.imag:
                left, right = left.real, right.real
            count = self._moments(int(used.sum()))
            blocks = subspace.moments(factor, states @ right, count, False)
            if two_sided:
                adjoint = space.solve(factor, space.C.T @ left, True)
                blocks += subspace.moments(factor, adjoint, count, True)
            return _Sample(float(sizes[0] / scale), [np.hstack(blocks)])

        self._visited += list(omega)
        return subspace.at_shifts(
            sample, [complex(w if self.real_poles else 1j * w) for w in omega]
        )

    def _moments(self, directions: int) -> int:
        """Moments at one shift: about as much work in solves as the factorisation took."""
        solves = directions * (1 if self.subspace.self_dual else 2)
        affordable = max(self.subspace.space.pencil.cost, 8) / solves
        return int(
            np.clip(round(affordable), 1 if directions > 12 else 2, 4 if self.real_poles else 8)
        )

    def _next_points(self, target: float) -> Array:
        """Where the last round changed the model most, and the widest gaps between shifts.

        Distance is counted in grid points, which crowd around resonances.
        """
        omega, profile = self.yardstick.omega, self._profile.copy()
        directions = min(self.system.inputs, self.system.outputs)
        columns = directions * self._moments(directions) * (2 if self.real_poles else 4)
        count = max(2, round(0.3 * len(self.subspace) / columns))
        places = np.arange(len(omega))
        taken = np.searchsorted(omega, self._visited).clip(0, len(omega) - 1)
        profile[taken] = 0
        chosen: list[int] = []
        for _ in range(count):
            if profile.max() <= target / 10:
                break
            chosen.append(int(profile.argmax()))
            profile[np.abs(places - chosen[-1]) < len(omega) / (3 * count)] = 0
        for _ in range(max(count - len(chosen), 0 if self.real_poles else 1 + count // 4)):
            gaps = np.abs(places[:, None] - np.append(taken, chosen)).min(axis=1)
            chosen.append(int(np.where(self.yardstick.inside, gaps, -1).argmax()))
        return omega[np.unique(chosen)]
