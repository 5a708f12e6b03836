"""Searches families of small models for the best at an order, or the smallest within an error."""

from dataclasses import dataclass, replace

import numpy as np

from stableproj_solvers.arrays import Array
from stableproj_solvers.errors import SolverError

from .._bases.compress import Balancing, Candidate
from .._bases.congruent import Congruent
from .._bases.orders import lowest_order
from .._bases.yardstick import Errors, Yardstick
from .._errors import GuaranteeError
from .families import Family, Recipe

#: Rounds of moving weight to where the error is largest; later ones gain a few per cent.
REWEIGHTINGS = 4
#: One round lowers no weight by more than this, or the error would just move there.
LEAST_KEPT = 0.03


@dataclass(frozen=True, eq=False)
class Trial:
    """One member of one family, measured."""

    member: Candidate | Congruent
    order: int
    errors: Errors
    recipe: Recipe

    @property
    def score(self) -> float:
        """Lower is better. The even grid counts too, since that is where errors are looked at."""
        return self.errors.binding**0.7 * max(self.errors.plain, self.errors.loaded) ** 0.3


class Search:
    """A set of families, which grows as good weights are found."""

    def __init__(self, recipes: list[Recipe], yardstick: Yardstick) -> None:
        self._yardstick = yardstick
        self._families: list[tuple[Recipe, Family]] = []
        self._trials: dict[tuple[int, int], Trial | None] = {}
        self._improved: list[Trial] = []
        for recipe in recipes:
            self._add(recipe, None)

    @property
    def largest(self) -> int:
        """The highest order that any family has."""
        return max((family.largest for _, family in self._families), default=0)

    def ranked(self, order: int) -> list[Trial]:
        """Each family's model of this order, the best first.

        None comes before classical balancing unless it is better by both measures.
        """
        trials = [t for i in range(len(self._families)) if (t := self._trial(i, order))]
        trials += [trial for trial in self._improved if trial.order == order]
        if not trials or trials[0].recipe.weighted:
            return sorted(trials, key=lambda trial: trial.score)
        classical = trials[0].errors
        if classical.binding > 3 * min(trial.errors.binding for trial in trials):
            return sorted(trials, key=lambda trial: trial.score)

        def loses(errors: Errors) -> bool:
            return errors.binding > classical.binding or errors.plain > classical.plain

        return sorted(trials, key=lambda trial: (loses(trial.errors), trial.score))

    def reweight(self, order: int) -> None:
        """Add families that flatten the error at this order, as in Lawson's iteration."""
        trial = min(
            (t for t in self.ranked(order) if t.recipe.weighted),
            key=lambda t: t.score,
            default=None,
        )
        weights, setbacks = np.ones(len(self._yardstick.omega)), 0
        for _ in range(REWEIGHTINGS):
            if trial is None or setbacks == 2 or not 1e-11 < trial.errors.binding < np.inf:
                return
            profile = _envelope(self._yardstick.profile(trial.member.model), order)
            weights = weights * np.maximum(profile / profile.max(), LEAST_KEPT)
            weights /= weights.max()
            if not self._add(trial.recipe, weights):
                return
            before, trial = trial, self._trial(len(self._families) - 1, order)
            setbacks += trial is not None and trial.score > before.score

    def add(self, trial: Trial, member: Candidate) -> None:
        """Let an improved form of a trial compete at its order."""
        errors = self._yardstick.measure(member.model)
        self._improved.append(replace(trial, member=member, errors=errors))

    def smallest_within(self, budget: float, most: int) -> Trial | None:
        """The lowest order up to `most` whose error is within the budget."""
        best = self._lowest(range(len(self._families)), budget, most)
        known = len(self._families)
        if best is not None and best.order > 2:
            self.reweight(best.order - max(1, best.order // 12))
            added = range(len(self._families) - 1, known - 1, -1)
            return self._lowest(added, budget, best.order - 1) or best
        nearest = self.most_accurate()[:1]
        if best is None and nearest and nearest[0].errors.binding < 30 * budget:
            self.reweight(nearest[0].order)
            return self._lowest(range(known, len(self._families)), budget, most)
        return best

    def most_accurate(self) -> list[Trial]:
        """Every model measured so far, the best first; among near equals, the smallest."""
        trials = [trial for trial in self._trials.values() if trial]
        least = min((trial.errors.binding for trial in trials), default=0.0)
        return sorted(trials, key=lambda t: (max(t.errors.binding, 1.2 * least), t.order))

    def _lowest(self, indices: range, budget: float, most: int) -> Trial | None:
        best = None
        for index in indices:
            family = self._families[index][1]

            def is_enough(order: int, index: int = index) -> bool:
                trial = self._trial(index, order)
                return trial is not None and trial.errors.binding <= budget

            high = min(family.largest, most if best is None else best.order - 1)
            if isinstance(family, Balancing):
                # Past this the states that are added no longer show in the band.
                high = min(high, self._guess(family, budget * 1e-6) + 12)
            guess = high if best is not None or indices.step < 0 else self._guess(family, budget)
            order = lowest_order(is_enough, max(family.smallest, 1), guess, high)
            if order is not None:
                best = self._trial(index, order)
        return best

    def _guess(self, family: Family, budget: float) -> int:
        if not isinstance(family, Balancing):
            return 8
        return family.smallest + int((2 * family.values > budget * self._yardstick.peak).sum())

    def _add(self, recipe: Recipe, weights: Array | None) -> bool:
        try:
            self._families.append((recipe, recipe.make(weights)))
        except (SolverError, np.linalg.LinAlgError):
            return False
        return True

    def _trial(self, index: int, order: int) -> Trial | None:
        """None if this family has no stable model of that order; others may."""
        recipe, family = self._families[index]
        order = min(order, family.largest)
        if order < family.smallest:
            return None
        if (index, order) not in self._trials:
            try:
                member = family.at(order)
                trial = Trial(member, order, self._yardstick.measure(member.model), recipe)
            except (GuaranteeError, SolverError, np.linalg.LinAlgError):
                trial = None
            self._trials[index, order] = trial
        return self._trials[index, order]


def _envelope(profile: Array, order: int) -> Array:
    """The running maximum over about one ripple of the error."""
    half = max(len(profile) // (2 * order + 8), 1)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(profile, half, "edge"), 2 * half + 1)
    return windows.max(axis=1)
