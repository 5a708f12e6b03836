"""How well the samples can be fitted at all, found by vector fitting with ever more poles."""

from dataclasses import dataclass

import numpy as np

from .._request import Request
from .target import Target
from .vector import CommonPoles, growing_fits

#: The most poles that are tried. Past this, a sweep spans hundreds of wavelengths of delay, and
#: a rational model is the wrong tool.
MOST_POLES = 400
#: An error at this level is round-off, whatever was asked for.
EXACT = 1e-11
#: The error has stopped improving when this many rounds, which more than double the poles,
#: have not lowered it by this factor. The first holds while a goal of the user's is unmet.
PATIENCE, PROGRESS, WORTHWHILE = 3, 1.3, 2.5
#: The first fit whose rms and peak errors are within these factors of the best is as good.
AS_GOOD = (1.3, 1.6)
#: Until the error is below this fraction of the response, a pause is not the noise: the error
#: of a long line stays near one until there are enough poles for its delay.
UNDERSTOOD = 0.2


@dataclass(frozen=True, eq=False)
class Survey:
    """Vector fits in order of size."""

    fits: list[CommonPoles]
    #: The rms error of a model that is zero.
    size: float

    @classmethod
    def of(cls, target: Target, aim: float, request: Request) -> "Survey":
        """Add poles until the error is well inside `aim`, or stops improving."""
        order = request.order
        # A model has no more poles than states, so a few more than that are all it can use.
        most = min(MOST_POLES, len(target.omega) - 1, order + 4 if order else MOST_POLES)
        survey = cls([], float(np.sqrt(np.mean(target.errors(0 * target.values) ** 2))))
        for fit in growing_fits(target, most):
            survey.fits.append(fit)
            short = request.tol is not None or fit.modes.order * target.inputs < (order or 0)
            if fit.error <= max(aim / 10, EXACT) or survey.stalled(
                PROGRESS if short else WORTHWHILE
            ):
                break
        return survey

    @property
    def best(self) -> CommonPoles:
        """The fit that should be closest to the truth."""
        return min(self.fits, key=lambda fit: fit.prediction)

    @property
    def understood(self) -> bool:
        """Whether any fit follows the samples."""
        return self.best.prediction <= UNDERSTOOD * self.size

    @property
    def knee(self) -> CommonPoles:
        """The fit at which the error stops improving."""
        rms, peak = AS_GOOD[0] * self.best.prediction, AS_GOOD[1] * self.best.error
        return next(fit for fit in self.fits if fit.prediction <= rms and fit.error <= peak)

    def stalled(self, progress: float = WORTHWHILE) -> bool:
        """Whether the last rounds brought nothing."""
        earlier, latest = self.fits[:-PATIENCE], self.fits[-PATIENCE:]
        return (
            bool(earlier)
            and self.understood
            and all(
                min(map(measure, earlier)) < progress * min(map(measure, latest))
                for measure in (lambda fit: fit.prediction, lambda fit: fit.error)
            )
        )
