"""One-sided rational Krylov projection (PRIMA): U0 = V.

An order-q model matches q moments (q/m block moments for m inputs), shared among the points.
It keeps passivity when E ⪰ 0, A + Aᵀ ⪯ 0 and B = Cᵀ, and promises nothing otherwise.
"""

from functools import partial

from ..._request import Request
from ..._system import System
from ..krylov import rational_krylov
from ..pair import Bases
from . import points


def galerkin(system: System, request: Request, order: int | None) -> Bases:
    """V spans the moments at the shifts, or at points spread over the band."""
    default = partial(points.spread, system, points.rates(system, request))
    shifts, size = points.planned(request, order, points.width(system.B), default)
    V, notes = rational_krylov(system, shifts, size=size)
    return Bases(V, V, (*notes, *points.ended_early(V, size)), {"shifts": tuple(shifts)})
