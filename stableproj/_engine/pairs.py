"""The guarantee stage for a given pair (V, U0): the user's, or a classical method's."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg

from stableproj_solvers.arrays import Array
from stableproj_solvers.errors import SolverError
from stableproj_solvers.modal import on_axis

from .._errors import GuaranteeError, InputError
from .._guarantees import bilinear
from .._guarantees.descent import Effort, descended, is_faithful
from .._guarantees.nearest import nearest_left_basis
from .._guarantees.projection import Draft, Parent, Residual
from .._guarantees.refit import repaired
from .._guarantees.stability import Unmovable, needs_moving, projected, stabilized
from .._guarantees.stage import Enforced, fastest_pole, in_certified_form, without_idle_slope
from .._guarantees.structure import congruence, is_mirror
from .._wording import counted
from .job import Job

#: Columns, or the cosines between two spaces, below this share of the largest are round-off.
DEPENDENT = 1e-13
#: Mirroring may multiply the error by this before U is moved further.
MIRROR_COST = 2.0
#: Errors below this are round-off, and are not compared.
ROUND_OFF = 1e-12
#: A pole this far below the band is at zero, as far as the band can tell.
AT_REST = 1e-4
#: A projected pencil this near singular has poles that are round-off.
DEGENERATE = 1e-6
#: The user is told if multiplying out the projection misses the model by this share of the peak.
UNFAITHFUL = 1e-6


def raw_projection(job: Job, V: Array, U0: Array) -> Enforced:
    """(U0ᵀEV, U0ᵀAV, U0ᵀB, CV, D) as it comes."""
    system = job.original
    A, E = U0.T @ (system.A @ V), U0.T @ (system.E @ V)
    model = system._with(A, U0.T @ system.B, system.C @ V, system.D, E)
    return Enforced(model, U0[job.equations], V, np.zeros(0, dtype=int), ())


def guaranteed(job: Job, V: Array, U0: Array, *, may_repair: bool, sdp: bool) -> Enforced:
    """A certified model on the span of V. `may_repair` allows output repair if no U is stable."""
    try:
        return _guaranteed(job, V, U0[job.equations], may_repair, sdp)
    except (SolverError, np.linalg.LinAlgError) as error:
        raise GuaranteeError(f"the projection on this V breaks down: {error}") from error


def by_congruence(job: Job, V: Array, A: Array, E: Array) -> Enforced:
    """The congruence by a scaled V, given its A and E in certified form."""
    reference, system = job.reference, job.system
    space = reference.subspace.space
    C = space.C @ V
    model = system._with(A, C.T if reference.passive else V.T @ space.B, C, system.D, E)
    proved = "passivity" if reference.passive else "stability"
    note = (
        f"The structure of the model proves {proved}, and a congruence keeps it: no LMI was needed."
    )
    U = space.left[:, None] * V
    return Enforced(model, U, space.right[:, None] * V, np.zeros(0, dtype=int), (note,))


def unscaled(job: Job, draft: Draft, rows: Array | None = None) -> Enforced:
    """A projection of the scaled model as one of the original, with its change to U on p rows."""
    space = job.reference.subspace.space
    left, change = draft.left, draft.left - draft.start
    if rows is None and change.any():
        residual = Residual.of(_parent(job), draft.right, job.band.centre)
        change, rows = residual.on_rows(change, job.request.rows)
        left = draft.start + change
        if len(rows) > (job.request.rows or len(rows)):
            draft = draft.noting(f"This U needs {len(rows)} changed rows, more than was asked.")
    left, right = space.left[:, None] * left, space.right[:, None] * draft.right
    return Enforced.of(replace(draft, left=left, right=right), job.system, rows)


def _guaranteed(job: Job, V: Array, U0: Array, may_repair: bool, sdp: bool) -> Enforced:
    request, band, parent = job.request, job.band, _parent(job)
    space = job.reference.subspace.space
    congruent = _structure_proves(job, V, U0)
    V, U0, notes = _orthonormal_pair(V, U0, space.right, space.left)
    if congruent and not _is_marginal_by_chance(job, V):
        A, E, T = congruence(V.T @ (space.A @ V), V.T @ (space.E @ V), band.centre)
        enforced = by_congruence(job, V @ T, A, E)
        return replace(enforced, notes=notes + enforced.notes)

    U0, singular, restarts = _usable_start(job, V, U0)
    notes += restarts
    rows = None
    if request.objective == "nearest":
        U, rows = nearest_left_basis(parent, V, U0, band, request)
        draft = projected(parent, V, U, band, fastest_pole(band, singular))
        if needs_moving(draft.model.poles, band, request.decay).any():
            raise GuaranteeError("the solver's answer to the nearest-U LMI is not stable")
    else:
        draft = _made_stable(job, V, U0, singular=singular, may_repair=may_repair, sdp=sdp)
    draft = replace(draft, model=without_idle_slope(draft.model, band), notes=notes + draft.notes)
    folded = draft.model.order < V.shape[1]
    if job.original.dt is not None and not draft.repaired:
        C = job.original.C @ (space.right[:, None] * draft.right)
        draft = replace(draft, model=bilinear.with_outputs(draft.model, C, job.original.D))
    if not (
        folded
        or draft.repaired
        or job.original.dt
        or is_faithful(draft, parent, job.truth, UNFAITHFUL)
    ):
        draft = draft.noting(
            "This projection is so ill-conditioned that multiplying out U and V does not give the "
            "model back, and matched moments may be lost. The certificate and the error still hold."
        )
    if folded:
        draft = draft.noting("UᵀEV is singular; the constant part of the response is in D.")
    free = None if folded or rows is not None or job.original.dt else parent
    draft = in_certified_form(draft, job.system.kind, request, job.truth, free, keep="moments")
    return unscaled(job, draft, rows)


def _usable_start(job: Job, V: Array, U0: Array) -> tuple[Array, bool, tuple[str, ...]]:
    """U0, replaced if its projection is singular by chance; whether U0ᵀEV still is; and notes."""
    subspace, rate = job.reference.subspace, job.band.centre
    EV, AV = subspace.space.E @ V, subspace.space.A @ V
    notes: tuple[str, ...] = ()
    if subspace.singular and _is_degenerate(U0, EV, AV, rate):
        U0 = np.linalg.qr(rate * EV - AV)[0]
        notes += ("U0ᵀ(sE - A)V was singular, so the projection starts from U0 = (sE - A)V.",)
    sizes, cosines = scipy.linalg.svdvals(EV), scipy.linalg.svdvals(U0.T @ EV)
    singular = bool(cosines[-1] <= DEPENDENT * sizes[0])
    if singular and sizes[-1] > np.sqrt(DEPENDENT) * sizes[0]:
        U0, singular = np.linalg.qr(EV)[0], False
        notes += ("U0ᵀEV was singular, so the projection starts from U0 = EV instead.",)
    return U0, singular, notes


def _made_stable(
    job: Job, V: Array, U0: Array, *, singular: bool, may_repair: bool, sdp: bool
) -> Draft:
    """The stability LMI, or output repair if no U moves a pole and that is allowed."""
    request, band, parent = job.request, job.band, _parent(job)
    fastest = fastest_pole(band, singular)
    try:
        draft = stabilized(parent, V, U0, band, request, fastest=fastest, sdp=sdp)
    except Unmovable as error:
        # Round-off splits the double pole of a free body, by far more than it moves one pole.
        if not may_repair and (np.abs(error.poles) > AT_REST * band.low).any():
            raise GuaranteeError(str(error)) from error
        truth, raw = job.truth, projected(parent, V, U0, band, fastest)
        return repaired(raw, truth.omega, truth.values, band, request.decay)
    if draft.notes and not singular and job.original.dt is None:
        return _recovered(job, draft, projected(parent, V, U0, band, fastest))
    return draft


def _recovered(job: Job, mirrored: Draft, raw: Draft) -> Draft:
    """Wins back the accuracy that mirroring cost, if that was much."""
    reference = job.reference
    wanted, error = (reference.yardstick.measure(d.model).worst for d in (raw, mirrored))
    wanted = max(wanted, ROUND_OFF)
    # Until the intermediate model is the more accurate one, it is no target to descend to.
    if error <= MIRROR_COST * wanted or reference.uncertainty > error:
        return mirrored
    dampings = tuple(10.0 ** np.arange(1, -11, -1.5))
    draft = mirrored
    for minimax in (False, True):  # Least squares covers the distance; reweighting levels the rest.
        effort = Effort(wanted * reference.yardstick.peak, 60, 3e10, dampings, minimax)
        draft = descended(draft, _parent(job), job.truth, job.request, effort)
    if reference.yardstick.measure(draft.model).worst >= error:
        return mirrored
    return draft.noting("Mirroring cost accuracy, so U was moved further to win it back.")


def _is_degenerate(U0: Array, EV: Array, AV: Array, rate: float) -> bool:
    """Whether U0 sees nothing of some direction of V, such as the pressure in a flow."""
    stacked = np.hstack([rate * EV, AV])
    seen = np.vstack(np.hsplit(U0.T @ stacked, 2))
    return bool(scipy.linalg.svdvals(seen)[-1] < DEGENERATE * np.linalg.norm(stacked))


def _structure_proves(job: Job, V: Array, U0: Array) -> bool:
    """Whether to take the congruence. Rows change sign for passivity, never for stability alone."""
    reference, request, signs = job.reference, job.request, job.reference.signs
    if signs is None or request.decay or request.objective == "nearest" or job.original.dt:
        return False
    flipped = np.array_equal(U0, signs[:, None] * signs[0] * V) or np.array_equal(
        U0, signs[:, None] * V
    )
    if request.guarantee == "passive":
        return reference.passive and (flipped or np.array_equal(U0, V))
    return flipped


def _is_marginal_by_chance(job: Job, V: Array) -> bool:
    """Whether a congruence puts a pole on the axis because V misses the losses of a lossy model."""
    parent = _parent(job)
    if job.request.guarantee != "stable" or is_mirror(parent.A, -parent.A.T):
        return False
    with suppress(SolverError):
        poles = projected(parent, V, V, job.band, fastest_pole(job.band, True)).model.poles
        return bool(on_axis(poles, job.band.round_off).any())
    return False


def _parent(job: Job) -> Parent:
    space, D = job.reference.subspace.space, job.system.D
    return Parent(space.A, space.B, space.C, D, space.E, np.zeros_like(D))


def _orthonormal_pair(
    V: Array, U0: Array, right: Array, left: Array
) -> tuple[Array, Array, tuple[str, ...]]:
    """Orthonormal bases of the two spans in scaled coordinates, without dependent columns."""
    bases = []
    for basis, scale in ((V, right), (U0, left)):
        # Rank is judged as given and as scaled: a column is dependent only if both say so.
        rank = max(_rank(basis), _rank(basis / scale[:, None]))
        bases.append(
            scipy.linalg.qr(_unit(basis / scale[:, None]), mode="economic", pivoting=True)[0][
                :, :rank
            ]
        )
    dropped = V.shape[1] - bases[0].shape[1]
    if not bases[0].shape[1]:
        raise InputError("V is zero")
    if bases[0].shape != bases[1].shape:
        raise InputError(f"V has rank {bases[0].shape[1]} but U0 has rank {bases[1].shape[1]}")
    notes = (f"V had {counted(dropped, 'dependent column')}, left out.",) if dropped else ()
    return bases[0], bases[1], notes


def _unit(basis: Array) -> Array:
    lengths = np.linalg.norm(basis, axis=0)
    return basis / np.where(lengths > 0, lengths, 1)


def _rank(basis: Array) -> int:
    sizes = scipy.linalg.svdvals(_unit(basis))
    return int((sizes > DEPENDENT * sizes[0]).sum())
