"""The ways to a model of a given order: vector fitting, the Loewner pencil, and both refined."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from stableproj_solvers.statespace import StateSpace

from .linear import Fit, fit_outputs, fitting_cost, weights_for
from .loewner import Loewner
from .modes import Modes
from .refine import levelled, refined, tamed
from .survey import EXACT, Survey
from .target import Target
from .vector import CommonPoles, growing_fits

#: Levelling gains up to a factor of three. A fit twice that far off the aim is not levelled; one
#: nearer is, so that a search sees where its error really stalls.
LEVELLING_GAIN = 6.0
#: Where one fit takes this many operations, about half a second, only smoothed starts are tried.
COSTLY_START = 6e9


@dataclass(eq=False)
class Method(ABC):
    """Makes models of a target at any order, in the target's scale."""

    target: Target
    survey: Survey
    must_be_stable: bool

    @abstractmethod
    def model(self, order: int, aim: float | None = None) -> StateSpace:
        """A model of at most this order. It may be left rough when far to one side of `aim`."""

    def toward_passive(self, order: int) -> Iterator[StateSpace]:
        """Models of this order to repair, each with less to repair than the one before."""
        yield self.model(order)

    @cached_property
    def _pencil(self) -> Loewner:
        return Loewner(self.target, self.target.values)

    def _common(self, order: int) -> CommonPoles:
        """The largest vector fit of the survey that has at most this many states."""
        inputs = self.target.inputs
        return [fit for fit in self.survey.fits if fit.modes.order * inputs <= order][-1]

    def _outputs(self, modes: Modes) -> Fit:
        return fit_outputs(self.target, modes, weights_for(self.target, self.survey.best.rms))

    def _stable(self, model: StateSpace) -> Fit:
        return self._outputs(Modes.of(model.A, model.B, self.target.region))


class VectorFitting(Method):
    """Common poles with full residues, so the order is a multiple of the inputs."""

    def model(self, order: int, aim: float | None = None) -> StateSpace:
        *_, common = growing_fits(self.target, order // self.target.inputs, self._common(order))
        return self._outputs(common.modes.for_each_input(self.target.inputs)).model


class LoewnerPencil(Method):
    """The pencil of the samples, cut down. For a guarantee its unstable poles are mirrored."""

    def model(self, order: int, aim: float | None = None) -> StateSpace:
        models = [self._pencil.model(order, constant=constant) for constant in (True, False)]
        if self.must_be_stable:
            models = [self._stable(model).model for model in models]
        return min(models, key=lambda model: self.target.errors_of(model).max())


@dataclass(eq=False)
class Combined(Method):
    """A start with one state for each pole, which Gauss–Newton steps then refine.

    The start is the Loewner pencil of the samples, or of a vector fit that has smoothed them.
    """

    rough: dict[int, Fit] = field(default_factory=dict)
    finished: dict[int, Fit] = field(default_factory=dict)

    def model(self, order: int, aim: float | None = None) -> StateSpace:
        if order in self.finished:
            return self.finished[order].model
        fit = refined(self.rough.get(order) or self._start(order), aim or 0.0)
        # A fit holds its regressors, which are large, so only those that are needed again are kept.
        if aim is None or aim < fit.error < LEVELLING_GAIN * aim:
            fit = self.finished[order] = levelled(fit)
        elif fit.error <= aim:
            self.rough = {order: fit}
        return fit.model

    def toward_passive(self, order: int) -> Iterator[StateSpace]:
        yield self.model(order)
        yield from (fit.model for fit in tamed(self.finished[order]))

    @cached_property
    def _smoothed(self) -> Loewner:
        return Loewner(self.target, self.survey.best.values)

    def _start(self, order: int) -> Fit:
        costly = fitting_cost(self.target, order) > COSTLY_START
        starts = (
            self._stable(pencil.model(order, constant=constant))
            for pencil in ([self._smoothed] if costly else [self._smoothed, self._pencil])
            for constant in (True, False)
        )
        best, common = min(starts, key=lambda fit: fit.cost), self._common(order)
        if best.rms <= max(common.rms, EXACT):
            return best
        # With few samples or one port, a vector fit can be the better start as it stands.
        whole = self._outputs(common.modes.for_each_input(self.target.inputs))
        return min(best, whole, key=lambda fit: fit.cost)


BY_NAME: dict[str, type[Method]] = {
    "auto": Combined,
    "vector-fitting": VectorFitting,
    "loewner": LoewnerPencil,
}
