"""From a fitted model to a certified Reduction, with its error measured on every sample."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stableproj_solvers.errors import SolverError
from stableproj_solvers.modal import dissipative_form, partition
from stableproj_solvers.statespace import StateSpace, gains

from .._errors import GuaranteeError
from .._guarantees.certificate import certify
from .._guarantees.passivity import make_passive
from .._request import Guarantee, Request
from .._results import Reduction
from .._samples import Samples
from .._system import System
from .target import Target, yardsticks

#: Poles this far above the band act there as a constant and a term in s.
FAR = 1e3


@dataclass(frozen=True, eq=False)
class Outcome:
    """A result, and its error as the target weighs it."""

    reduction: Reduction
    score: float


def forms(model: StateSpace, target: Target, request: Request) -> Iterator[StateSpace]:
    """The model, and then, where that may help, its twin with a term in s.

    A fit stands for an inductance by a far pole and a huge D that cancel. That takes one state
    where a term in s takes two, but leaves passivity to the last digits of the difference.
    """
    yield model
    passive_immittance = request.guarantee == "passive" and target.kind == "immittance"
    if passive_immittance and (np.abs(model.poles) > FAR).any():
        far, near = (part.model for part in partition(model, lambda poles: np.abs(poles) > FAR))
        states = np.linalg.solve(far.A, far.B)
        slope = -far.C @ np.linalg.solve(far.A, states)
        twin = replace(near, D=near.D - far.C @ states, slope=(slope + slope.T) / 2)
        if request.order is None or len(twin.descriptor()[0]) <= request.order:
            yield twin


def certified(
    model: StateSpace, samples: Samples, target: Target, request: Request, method: str
) -> Outcome:
    """The model with the guarantee of the request; GuaranteeError if it cannot be given one."""
    model, notes = _in_certified_form(target.unscaled(model), target, request.guarantee)
    system = System(
        *model.descriptor(), kind=samples.kind, z0=samples.z0, terminals=samples.terminals
    )
    if request.order is not None and system.order > request.order:
        raise GuaranteeError(f"the passive model that was found has {system.order} states")
    if model.slope.any():
        notes += ("The response grows with s, so the model's E is singular.",)
    certificate = certify(system, request.guarantee)
    errors = gains(system.response(samples.hertz) - samples.values)
    sizes = gains(samples.values)
    reduction = Reduction(
        model=system,
        U=None,
        V=None,
        rows=np.zeros(0, dtype=int),
        error=float(errors.max() / sizes.max()),
        band=samples.band,
        certificate=certificate,
        method=method,
        notes=notes,
        details={"errors": errors / sizes.max()},
    )
    return Outcome(reduction, float((errors / yardsticks(sizes, target.pointwise)).max()))


def _in_certified_form(
    model: StateSpace, target: Target, guarantee: Guarantee
) -> tuple[StateSpace, tuple[str, ...]]:
    if guarantee is None or (guarantee == "stable" and not model.order):
        return model, ()
    if guarantee == "stable":
        try:
            return dissipative_form(model).model, ()
        except SolverError as error:
            raise GuaranteeError(f"no certificate was found: {error}") from error
    passive = make_passive(
        model,
        target.kind,
        target.omega * target.rate,
        target=target.values * target.gain,
        weights=target.weights if target.pointwise else None,
    )
    return passive.model, passive.notes
