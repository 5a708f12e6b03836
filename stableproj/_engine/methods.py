"""Runs the method that `reduce` was asked for, and the fallbacks of method="auto"."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from stableproj_solvers.arrays import Array
from stableproj_solvers.errors import SolverError

from .._bases.krylov import rational_krylov
from .._bases.orders import lowest_order
from .._bases.pair import Bases
from .._errors import GuaranteeError, InputError, StableProjError
from .._guarantees.refit import repaired
from .._guarantees.stage import in_certified_form, without_idle_slope
from .auto import automatic
from .diagnosis import is_out_of_reach, passivity_gap
from .job import CERTAINTY, Job, Outcome
from .pairs import ROUND_OFF, guaranteed, raw_projection, unscaled

#: What "auto" tries when its own basis fails, with the most states at which each is quick.
FALLBACKS = {"tbr": 600, "galerkin": np.inf}
#: A classical method is not taken past this order in search of a tolerance.
HIGHEST_ORDER = 400
#: How often V gains a moment at each shift when no U exists for it.
ENLARGEMENTS = 3
#: The user is told if the guarantee multiplies the error by more than this.
NOTABLE_COST = 3.0
#: `stabilize` gives up changing only a few rows of U for a model this many times more accurate.
FAR_BETTER = 1000.0


def run(job: Job, method: str) -> Outcome:
    """The best outcome of the method; it may still miss the tolerance."""
    if method != "auto":
        return classical(job, method)
    if job.request.shifts is not None:
        return _at_shifts(job)
    if job.request.objective == "nearest":
        return classical(job, "galerkin")
    try:
        best = automatic(job)
    except (GuaranteeError, SolverError, np.linalg.LinAlgError) as error:
        if job.reference.broken:  # Then no other method's error could be measured either.
            raise
        rescued = _fall_back(job, None, f"broke down ({error})")
        if rescued is None:
            raise GuaranteeError(str(error)) from error
        return rescued
    if (
        job.request.tol is not None
        and best.errors.worst > job.budget > 0
        and not is_out_of_reach(job.reference, job.request.tol)
    ):
        return _fall_back(job, best, "missed the tolerance") or best
    return best


def from_pair(
    job: Job, bases: Bases, method: str, *, may_repair: bool, sdp: bool = True
) -> Outcome:
    """Project, guarantee and measure."""
    if job.request.guarantee is None:
        enforced = raw_projection(job, bases.V, bases.U0)
    else:
        enforced = guaranteed(job, bases.V, bases.U0, may_repair=may_repair, sdp=sdp)
    enforced = replace(enforced, notes=tuple(bases.notes) + enforced.notes)
    return job.assess(enforced, method, bases.details)


def measured(job: Job, bases: Bases, method: str, *, may_repair: bool) -> Outcome:
    """The outcome of one pair, with an error that is known well."""
    reference, request = job.reference, job.request
    reference.refine(request.tol / CERTAINTY if request.tol else 1e-3)
    raw = None
    if request.guarantee is not None:
        # The guarantee stage may fit to the intermediate model, which must then be the better one.
        with suppress(SolverError, GuaranteeError):
            enforced = raw_projection(job, bases.V, bases.U0)
            raw = job.settled(Outcome(enforced, job.errors(enforced.model), method, {})).errors
    outcome = job.settled(from_pair(job, bases, method, may_repair=may_repair))
    if raw is not None and outcome.errors.reported > max(NOTABLE_COST * raw.reported, ROUND_OFF):
        return outcome.noting(
            f"The guarantee cost accuracy: without it the error is {raw.reported:.2g}."
        )
    return outcome


def on_bases(job: Job, V: Array, U0: Array) -> Outcome:
    """The user's own bases, whose span is kept."""
    outcome = measured(job, Bases(V, U0), "stabilize", may_repair=False)
    if job.reference.signs is None or job.original.dt or not len(outcome.enforced.rows):
        return outcome
    # Next to a constraint the few-row change can go badly wrong; the structure offers another U.
    with suppress(GuaranteeError):
        flipped = Bases(V, job.in_original_rows(job.reference.signs[:, None] * V))
        other = measured(job, flipped, "stabilize", may_repair=False)
        if other.errors.worst * FAR_BETTER < job.errors(outcome.enforced.model).worst:
            return other.noting(
                "U is V with the sign of some rows changed, which was far more accurate than "
                "the LMI's change to a few rows."
            )
    return outcome


def at_own_order(job: Job) -> Outcome:
    """A small model as it is if it has the guarantee already, and with repaired outputs if not."""
    reference = job.reference
    reference.take_whole_space()
    identity, signs = np.eye(job.system.order), reference.signs
    if signs is not None and job.system.order:
        return from_pair(
            job, Bases(identity, job.in_original_rows(np.diag(signs))), "stabilize", may_repair=True
        )
    draft, truth = reference.draft, job.truth
    draft = replace(draft, model=without_idle_slope(draft.model, job.band))
    draft = repaired(draft, truth.omega, truth.values, job.band, job.request.decay)
    draft = in_certified_form(draft, job.system.kind, job.request, truth)
    return job.assess(unscaled(job, draft), "stabilize")


def classical(job: Job, method: str) -> Outcome:
    """A classical method at the given order, or at the lowest that meets the tolerance."""
    from .._bases import classical

    request = replace(job.request, band=job.resolved_hertz)
    if request.tol is None or request.shifts is not None:
        bases = classical.METHODS[method](job.original, request)
        return measured(job, bases, method, may_repair=True)

    job.reference.refine(request.tol / CERTAINTY)
    most = min(request.order or HIGHEST_ORDER, job.system.order)
    bases_at = classical.at_any_order(method, job.original, request)
    outcomes: dict[int, Outcome] = {}
    failures: list[Exception] = []

    def is_enough(order: int) -> bool:
        request.report(0.8, f"{method} at order {order}")
        try:
            outcomes[order] = from_pair(job, bases_at(order), method, may_repair=True, sdp=False)
        except (StableProjError, SolverError) as error:
            failures.append(error)
            return False
        return outcomes[order].errors.binding <= job.budget

    order = lowest_order(is_enough, 1, 8, most)
    if not outcomes:
        raise failures[-1]
    return outcomes[order] if order else min(outcomes.values(), key=lambda o: o.errors.worst)


def _at_shifts(job: Job) -> Outcome:
    """V from the user's shifts. If no U exists for it, more moments give U more room."""
    request, shifts = job.request, list(job.request.shifts or ())
    most = request.order or job.system.order
    first = _krylov_pair(job, shifts)
    if first.V.shape[1] > most:
        raise InputError(f"these shifts need order {first.V.shape[1]}, more than order={most}")
    bases, failure, fallback = first, None, None
    for _ in range(ENLARGEMENTS + 1):
        try:
            outcome = measured(job, bases, "auto", may_repair=False)
        except GuaranteeError as error:
            failure = failure or error
        else:
            if not outcome.enforced.repaired:
                return outcome
            fallback = fallback or outcome
            if passivity_gap(job.reference)[0] > job.reference.uncertainty:
                break
        size = bases.V.shape[1]
        shifts += dict.fromkeys(shifts)
        bases = _krylov_pair(job, shifts)
        if not size < bases.V.shape[1] <= most:
            break
        note = (
            f"No U was found for the {first.V.shape[1]} columns that the shifts give, so V was "
            f"enlarged to {bases.V.shape[1]} with more moments at each shift."
        )
        bases = replace(bases, notes=(*bases.notes, note))
    if fallback is None:
        raise failure or GuaranteeError("no U was found")
    return fallback


def _krylov_pair(job: Job, shifts: list[complex]) -> Bases:
    """Galerkin's pair, after the row signs that make the structure a proof."""
    V, notes = rational_krylov(job.original, shifts)
    if job.request.guarantee is None:
        return Bases(V, V, tuple(notes))
    signs = job.reference.signs if job.original.dt is None else None
    U0 = V if signs is None else signs[:, None] * V
    return Bases(V, job.in_original_rows(U0), tuple(notes))


def _fall_back(job: Job, best: Outcome | None, reason: str) -> Outcome | None:
    """The first classical method that does clearly better than `best`."""
    for method, most_states in FALLBACKS.items():
        # An unreachable tolerance would send Galerkin through every order for nothing.
        hopeless = best is not None and method == "galerkin" and job.request.order is None
        if job.system.order > most_states or hopeless or not job.system.order:
            continue
        try:
            outcome = classical(job, method)
        except (StableProjError, SolverError, np.linalg.LinAlgError):
            continue
        if best is None or outcome.errors.worst <= max(job.budget, best.errors.worst / 2):
            return outcome.noting(f"The automatic basis {reason}, so method '{method}' was used.")
    return None
