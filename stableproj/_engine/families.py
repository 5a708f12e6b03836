"""Which families of small models are worth searching, given what the intermediate model is like."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from stableproj_solvers.arrays import Array
from stableproj_solvers.errors import SolverError
from stableproj_solvers.modal import partition

from .._bases.compress import Balancing, Candidate, Gramians
from .._bases.congruent import Congruent, Snapshots
from .._errors import GuaranteeError
from .._guarantees.projection import Draft
from .._guarantees.refit import repaired
from .._guarantees.stability import needs_moving
from .job import Job

#: A part of the intermediate model below this share of the wanted error is left out.
NEGLIGIBLE = 0.05


class Family(Protocol):
    """Nested small models."""

    smallest: int
    largest: int

    def at(self, order: int) -> Candidate | Congruent: ...


@dataclass(frozen=True)
class Recipe:
    """Makes a family from weights on the grid; None means even weights."""

    make: Callable[[Array | None], Family]
    weighted: bool = True


def balanced_recipes(job: Job, wanted: float) -> list[Recipe]:
    """Two-sided families for an error near `wanted`; classical balancing, if any, is first."""
    yardstick = job.reference.yardstick
    base = _trimmed(job, wanted)
    unstable, stable = partition(base.model, lambda poles: needs_moving(poles, job.band, 0.0))
    if not unstable.model.order:
        return _for_stable(job, base, wanted)
    without = yardstick.measure(stable.model).worst
    if without < NEGLIGIBLE * wanted:
        return _for_stable(job, base.then(stable), wanted)
    # The mirrored model is to be far more accurate than the result.
    raw = Gramians(base, yardstick, job.request, wanted * NEGLIGIBLE**2)
    recipes = [Recipe(raw.in_band)]
    if job.request.guarantee is None:
        return recipes
    mirrored, error = _mirrored(job, raw.in_band(None), wanted)
    if mirrored is not None and error < without:
        return recipes + _for_stable(job, mirrored, wanted)
    return recipes + _for_stable(job, base.then(stable), wanted)


def congruent_recipes(job: Job, wanted: float) -> list[Recipe]:
    """Families that need no guarantee stage, if the structure proves what is asked."""
    reference, request = job.reference, job.request
    proved = reference.passive if request.guarantee == "passive" else reference.signs is not None
    if not proved or request.decay or job.original.dt is not None or not len(reference.subspace):
        return []
    snapshots = Snapshots(reference, wanted)
    if reference.subspace.self_dual:
        return [Recipe(snapshots.one_sided)]
    return [Recipe(snapshots.two_sided), Recipe(snapshots.one_sided)]


def repair_recipes(job: Job, wanted: float) -> list[Recipe]:
    """The last resort for an unstable original: mirror the poles and fit the outputs again."""
    base = _trimmed(job, wanted)
    if (
        job.request.guarantee is None
        or not needs_moving(base.model.poles, job.band, job.request.decay).any()
    ):
        return []
    raw = Gramians(base, job.reference.yardstick, job.request, wanted)
    return [Recipe(lambda weights: _Repaired(job, raw.in_band(weights)), weighted=False)]


class _Repaired:
    def __init__(self, job: Job, balancing: Balancing) -> None:
        self._job, self._balancing = job, balancing
        self.smallest, self.largest = balancing.smallest, balancing.largest

    def at(self, order: int) -> Candidate:
        raw, truth = self._balancing.raw(order), self._job.truth
        draft = repaired(raw.draft, truth.omega, truth.values, truth.band, self._job.request.decay)
        return replace(raw, draft=draft, parent=None)


def _trimmed(job: Job, wanted: float) -> Draft:
    """The intermediate model without a term in s too small to deserve two states."""
    draft, yardstick = job.reference.draft, job.reference.yardstick
    size = NEGLIGIBLE * wanted * yardstick.peak / job.band.high
    model = draft.model.without_slope_below(size)
    # Small beside the peak, it may still be large beside a load.
    if model is not draft.model and yardstick.measure(model).loaded > NEGLIGIBLE * wanted:
        return draft
    return replace(draft, model=model)


def _for_stable(job: Job, base: Draft, wanted: float) -> list[Recipe]:
    gramians = Gramians(base, job.reference.yardstick, job.request, wanted)
    return [
        Recipe(gramians.exact, weighted=False),
        Recipe(gramians.blended),
        Recipe(gramians.one_sided),
        Recipe(gramians.in_band),
    ]


def _mirrored(job: Job, family: Balancing, wanted: float) -> tuple[Draft | None, float]:
    """A generous stable model of an unstable one, to be compressed further, and its error."""
    yardstick = job.reference.yardstick
    best, least = None, float("inf")
    levels = [wanted * yardstick.peak * 10.0**-digits for digits in (0, 1, 2, 3, 4, 6, 8)]
    for order in sorted({family.smallest + int((family.values > x).sum()) for x in levels}):
        try:
            candidate = family.at(min(order, family.largest))
        except (GuaranteeError, SolverError):
            continue
        error = yardstick.measure(candidate.model).binding
        if error < least:
            best, least = candidate.base.then(candidate.draft), error
        if least < NEGLIGIBLE * wanted:
            break
    return best, least
