"""One-sided rational Krylov projection (PRIMA): U0 = V.

An order-q model matches q moments (q/m block moments for m inputs), shared among the points.
It keeps passivity when E ⪰ 0, A + Aᵀ ⪯ 0 and B = Cᵀ, and promises nothing otherwise.
"""

from ..._request import Request
from ..._system import System
from ..krylov import rational_krylov
from ..pair import Bases
from . import points
from .defaults import adaptive_points


def galerkin(system: System, request: Request, order: int | None) -> Bases:
    """V spans the moments at the shifts, or at adaptive points in the band."""
    band = points.rates(system, request)
    space = points.scaled(system, band)
    notes: list[str] = []
    if request.shifts is None:
        size = points.required(order)
        shifts, V = adaptive_points(system, space, band, size)
        V = space.right[:, None] * V
    else:
        shifts, size = points.planned(request.shifts, order, points.width(space.B))
        V, notes = rational_krylov(system, shifts, size=size)
    return Bases(V, V, (*notes, *points.ended_early(V, size)), {"shifts": tuple(shifts)})
