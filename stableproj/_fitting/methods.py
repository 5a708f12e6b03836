"""The ways to a model of a given order: vector fitting, the Loewner pencil, and both refined."""

from collections.abc import Iterator
from functools import cached_property

from stableproj_solvers.statespace import StateSpace

from .linear import Fit, fit_outputs, weights_for
from .loewner import Loewner
from .modes import Modes
from .refine import levelled, refined, tamed
from .survey import Survey
from .target import Target
from .vector import growing_fits

#: Levelling the errors gains up to about this factor, so a fit further off is not levelled.
LEVELLING_GAIN = 3.0


class VectorFitting:
    """Common poles with full residues, so the order is a multiple of the inputs."""

    def __init__(self, target: Target, survey: Survey, stable: bool) -> None:
        self.target, self.survey, self.stable = target, survey, stable

    def model(self, order: int, aim: float | None = None) -> StateSpace:
        """A model of at most this order. It may be left rough if it is clear of `aim` either way."""
        *_, common = growing_fits(self.target, order // self.target.inputs)
        return self._outputs(common.modes.for_each_input(self.target.inputs)).model

    def toward_passive(self, order: int) -> Iterator[StateSpace]:
        """Models of this order to repair, each with less to repair than the one before."""
        yield self.model(order)

    def _outputs(self, modes: Modes) -> Fit:
        return fit_outputs(self.target, modes, weights_for(self.target, self.survey.best.rms))

    def _stable(self, model: StateSpace) -> Fit:
        return self._outputs(Modes.of(model.A, model.B, self.target.region))


class LoewnerPencil(VectorFitting):
    """The pencil of the samples, cut down. For a guarantee its unstable poles are mirrored."""

    @cached_property
    def pencil(self) -> Loewner:
        return Loewner(self.target, self.target.values)

    def model(self, order: int, aim: float | None = None) -> StateSpace:
        raw = self.pencil.model(order, constant=True)
        return self._stable(raw).model if self.stable else raw


class Combined(LoewnerPencil):
    """The Loewner pencil of the samples, or of a vector fit that has smoothed their noise away,
    gives a start with one state for each pole. Gauss–Newton steps do the rest."""

    def __init__(self, target: Target, survey: Survey, stable: bool) -> None:
        super().__init__(target, survey, stable)
        self.smoothed = Loewner(target, survey.best.values)
        self.rough: dict[int, Fit] = {}
        self.finished: dict[int, Fit] = {}

    def model(self, order: int, aim: float | None = None) -> StateSpace:
        if order not in self.finished:
            if order not in self.rough:
                starts = (
                    self._stable(pencil.model(order, constant=constant))
                    for pencil in (self.smoothed, self.pencil)
                    for constant in (True, False)
                )
                self.rough[order] = min(starts, key=lambda fit: fit.cost)
            fit = self.rough[order] = refined(self.rough[order], aim or 0.0)
            if aim is not None and not aim < fit.error < LEVELLING_GAIN * aim:
                return fit.model
            self.finished[order] = levelled(fit)
        return self.finished[order].model

    def toward_passive(self, order: int) -> Iterator[StateSpace]:
        yield self.model(order)
        yield from (fit.model for fit in tamed(self.finished[order]))


BY_NAME = {"auto": Combined, "vector-fitting": VectorFitting, "loewner": LoewnerPencil}
