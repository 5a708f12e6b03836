"""method="auto": grow an intermediate model, then keep the best of its certified compressions."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._bases.compress import Gramians
from .._bases.congruent import Congruent
from .._errors import GuaranteeError
from .._guarantees.descent import Effort, descended
from .._guarantees.stage import in_certified_form
from . import families
from .diagnosis import is_out_of_reach
from .job import CERTAINTY, Job, Outcome
from .pairs import by_congruence, unscaled
from .search import Search, Trial

#: How many of the best stable models of one order are made passive before one is chosen.
FINALISTS = 4
#: A projection is kept unless a model with repaired outputs divides the error by this.
PREFERENCE = 1.5
#: Any other model must gain this much to displace one from a preferred search.
CLEARLY = 1.05
#: Orders tried in turn when the guarantee costs accuracy; each is about a fifth above the last.
ATTEMPTS = 10
#: No more models are made passive once the sum of order² × ports passes this: about half a minute.
PASSIVITY_WORK = 1e6
#: The accuracy at which a real instability, or an active original, already shows.
FIRST_LOOK = 1e-3
#: At a given order, the uncertainty may be this share of the error. It is itself an overestimate.
AHEAD = 0.3
#: The most work spent on tuning U: a fraction of a second.
TUNING = Effort(goal=0.0, steps=10, flops=5e9, dampings=(0.1, 1e-2, 1e-4), minimax=True)


def automatic(job: Job) -> Outcome:
    """The smallest model within `tol`, or the best of the given order."""
    tol = job.request.tol
    return _at_order(job, job.request.order or 1) if tol is None else _within(job, tol)


def _within(job: Job, tol: float) -> Outcome:
    reference = job.reference
    if reference.signs is None:
        # A first look, so that no time goes into digits that no certified model can have.
        reference.refine(max(tol / CERTAINTY, FIRST_LOOK))
        if not reference.exhausted and is_out_of_reach(reference, tol):
            rough = max(tol, CERTAINTY * reference.uncertainty)
            with reference.small_work():
                outcome = _Contest(job, rough).within(rough)
            if outcome.errors.worst > rough:
                return outcome
    reference.refine(tol / CERTAINTY)
    with reference.small_work():
        return _Contest(job, tol).within(job.budget)


def _at_order(job: Job, order: int) -> Outcome:
    """The error is not known beforehand, so the intermediate model grows until it is ahead."""
    reference = job.reference
    reference.refine(1e-2)
    while True:
        wanted = _expected_error(job, order)
        ready = reference.exhausted or reference.is_within(wanted * AHEAD)
        if ready or is_out_of_reach(reference, wanted):
            with reference.small_work():
                outcome = _Contest(job, wanted).at_order(order)
            wanted = outcome.errors.worst
            if reference.exhausted or reference.is_within(wanted * AHEAD):
                return outcome
        known = reference.uncertainty
        reference.refine(float(np.clip(wanted / CERTAINTY, known * 1e-4, known / 2)))


def _expected_error(job: Job, order: int) -> float:
    """Twice the first in-band Hankel singular value that a model of this order leaves out."""
    reference = job.reference
    gramians = Gramians(reference.draft, reference.yardstick, job.request, reference.uncertainty)
    with reference.small_work():
        values = gramians.in_band(None).values
    return 2 * float(values[order]) / reference.yardstick.peak if order < len(values) else 0.0


class _Contest:
    """Compresses one intermediate model, for an error near `wanted`."""

    def __init__(self, job: Job, wanted: float) -> None:
        self.job, self.wanted = job, max(wanted, 1e-13)
        self.passive = job.request.guarantee == "passive"
        # A congruence keeps a circuit's DC point and its passivity, even if that was not asked for.
        self.circuit = job.reference.terminals is not None and job.reference.passive
        self.failure: GuaranteeError | None = None
        self._work = 0
        self.outcomes: list[Outcome] = []
        self._finished: dict[int, Outcome | None] = {}

    def at_order(self, order: int) -> Outcome:
        """The most accurate certified model with at most `order` states."""
        self.job.request.report(0.75, "compressing")
        best = None
        for search in self._searches():
            search.reweight(order)
            self._descend(search, order)
            trials = search.ranked(order)
            if best and not (trials and trials[0].errors.binding * CLEARLY < best.errors.binding):
                continue
            found = self._best_of(trials)
            if found is None or found.errors.binding > 10 * self.wanted:
                # Spurious resonances, or an unstable original: a lower order can be the better one.
                for lower in {order - 1, order - 2, order // 2} - {0, -1}:
                    found = _better(found, self._best_of(search.ranked(lower)[:1]), 1.2)
            best = _better(
                best, found, PREFERENCE if found and found.enforced.repaired else CLEARLY
            )
            if best is not None and self._is_final(best):
                break
        if best is None:
            raise self.failure or GuaranteeError(f"no stable model of order {order} was found")
        return best

    def within(self, budget: float) -> Outcome:
        """The smallest certified model within the budget, or else the most accurate one."""
        job = self.job
        job.request.report(0.75, "compressing")
        for search in self._searches():
            most = min(search.largest, job.request.order or search.largest)
            outcome = self._smallest(search, budget, most)
            if outcome is None:
                continue
            if job.reference.subspace.singular and search is not self._congruent:
                # A term in s costs balancing two states a port, and a congruence often fewer.
                lower = min(outcome.enforced.model.order - 1, self._congruent.largest)
                return (lower > 0 and self._smallest(self._congruent, budget, lower)) or outcome
            return outcome
        for search in self._searches():
            self._best_of(search.most_accurate())
        if not self.outcomes:
            raise self.failure or GuaranteeError("no stable model was found")
        least = min(outcome.errors.worst for outcome in self.outcomes)
        meeting = [o for o in self.outcomes if o.errors.worst <= budget]
        if meeting:
            return min(meeting, key=lambda outcome: outcome.errors.loaded)
        near = [o for o in self.outcomes if o.errors.worst <= 1.2 * least]
        return min(near, key=lambda outcome: outcome.enforced.model.order)

    def _smallest(self, search: Search, budget: float, most: int) -> Outcome | None:
        if not search.largest:
            outcome = self._best_of(search.ranked(0))
            return outcome if outcome and outcome.errors.binding <= budget else None
        trial = search.smallest_within(budget, most)
        if trial is None:
            return None
        order, least, setbacks = trial.order, np.inf, 0
        for attempt in range(ATTEMPTS):
            trials = [t for t in search.ranked(order) if t.errors.binding <= budget]
            outcome = self._best_of(trials, budget)
            if outcome is not None:
                if outcome.errors.binding <= budget:
                    return outcome
                setbacks = setbacks + 1 if outcome.errors.binding > 0.8 * least else 0
                least = min(least, outcome.errors.binding)
            if order == most or setbacks == 3:
                break
            order = min(order + max(1 + attempt, order // 6 * self.passive), most)
        return None

    def _descend(self, search: Search, order: int) -> None:
        """Tune the best model's U for the error itself, where that is cheap."""
        job = self.job
        for trial in search.ranked(order)[:1]:
            member = trial.member
            if isinstance(member, Congruent) or member.parent is None or trial.errors.worst < 1e-10:
                return
            draft = descended(member.draft, member.parent, job.truth, job.request, TUNING)
            if draft is not member.draft:
                # This is a choice of U0 and no work of the LMI, so it counts for no changed rows.
                start = draft.start if draft.notes else draft.left
                search.add(trial, replace(member, draft=replace(draft, start=start)))

    def _searches(self) -> Iterator[Search]:
        """In order of preference; each is only set up if it is reached."""
        congruent_first = self.circuit or self.passive
        yield self._congruent if congruent_first else self._balanced
        yield self._balanced if congruent_first else self._congruent
        yield self._repairs

    def _is_final(self, best: Outcome) -> bool:
        """Whether the less preferred searches are not worth setting up."""
        if self.circuit:
            return best.errors.binding < 0.1
        # Classical balancing can beat a congruence that is near `wanted`, but not the reverse.
        return not self.passive and best.errors.binding < 2 * self.wanted

    @cached_property
    def _balanced(self) -> Search:
        return self._search(families.balanced_recipes(self.job, self.wanted))

    @cached_property
    def _congruent(self) -> Search:
        return self._search(families.congruent_recipes(self.job, self.wanted))

    @cached_property
    def _repairs(self) -> Search:
        return self._search(families.repair_recipes(self.job, self.wanted))

    def _search(self, recipes: list[families.Recipe]) -> Search:
        return Search(recipes, self.job.reference.yardstick)

    def _best_of(self, trials: list[Trial], enough: float = 0.0) -> Outcome | None:
        """Certify the leading trials until the guarantee has cost little, and keep the best."""
        best, finished = None, 0
        for trial in trials[: 2 * FINALISTS]:
            if best is not None and best.errors.binding <= max(enough, 1.3 * trial.errors.binding):
                break
            outcome = self._finish(trial)
            best, finished = _better(best, outcome, 1.0), finished + (outcome is not None)
            if finished == FINALISTS:
                break
        return best

    def _finish(self, trial: Trial) -> Outcome | None:
        if id(trial) not in self._finished:
            if self.passive and not isinstance(trial.member, Congruent):
                if self.outcomes and self._work > PASSIVITY_WORK:
                    return None
                self._work += trial.order**2 * max(self.job.system.inputs, 4)
            try:
                outcome = self._certified(trial)
                self.outcomes.append(outcome)
            except GuaranteeError as error:
                outcome, self.failure = None, error
            self._finished[id(trial)] = outcome
        return self._finished[id(trial)]

    def _certified(self, trial: Trial) -> Outcome:
        job, member = self.job, trial.member
        reference, request = job.reference, job.request
        if isinstance(member, Congruent):
            V = reference.subspace.basis.columns @ member.V
            return job.assess(by_congruence(job, V, member.A, member.E), "auto")
        draft = member.draft
        if request.guarantee is not None:
            request.report(0.9, f"certifying order {trial.order}")
            # A model that is passive by structure never needs the SDP.
            parent = None if reference.passive else member.parent
            draft = in_certified_form(
                draft, job.system.kind, request, job.truth, parent, keep="nothing"
            )
        draft = reference.subspace.lifted(member.base.then(draft))
        if not np.array_equal(member.base.model.D, job.system.D) and member.parent is not None:
            note = "E is singular, and the constant part of the response that it gives is in D."
            draft = replace(draft, notes=(note, *draft.notes))
        return job.assess(unscaled(job, draft), "auto")


def _better(first: Outcome | None, second: Outcome | None, margin: float) -> Outcome | None:
    """`first`, unless `second` divides its error by the margin."""
    if first is None or second is None:
        return first or second
    return second if second.errors.binding * margin < first.errors.binding else first
