"""The boundary to cvxpy: the only place where a semidefinite solver is called."""

import warnings
from typing import Any

import numpy as np

from .errors import SolverError

#: The largest LMI each solver is given. An interior-point step factors a dense matrix of side
#: side²/2, which passes a gigabyte just above this; SCS needs one eigendecomposition a step.
LARGEST_SIDE = {"clarabel": 120, "scs": 400}
#: Iterations, not seconds, end a hard problem, so that the answer does not depend on the load.
SCS_ITERATIONS = 5000


def solve(problem: Any, solver: str, *, seconds: float, eps: float = 1e-8) -> bool:
    """Solve a cvxpy problem and say whether its variables now hold finite values.

    The solver's status is ignored on purpose: "optimal" has come with unstable answers and
    "inaccurate" with good ones, so the caller verifies the values either way.
    """
    import cvxpy

    cones = [c for c in problem.constraints if isinstance(c, cvxpy.constraints.PSD)]
    side = max((cone.shape[0] for cone in cones), default=0)
    if side > LARGEST_SIDE[solver]:
        raise SolverError(
            f"an LMI of side {side} is too large for {solver}, whose limit is "
            f"{LARGEST_SIDE[solver]}"
        )
    if solver == "scs":
        options = {"eps": eps, "max_iters": SCS_ITERATIONS, "time_limit_secs": seconds}
    else:
        options = {"tol_gap_abs": eps, "tol_gap_rel": eps, "tol_feas": eps, "time_limit": seconds}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver=solver.upper(), **options)
    except cvxpy.error.SolverError:
        return False
    return all(v.value is not None and np.isfinite(v.value).all() for v in problem.variables())
