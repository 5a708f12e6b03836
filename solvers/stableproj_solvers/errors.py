"""Failures of the numerics. stableproj translates them into its own errors."""


class SolverError(Exception):
    """A numerical method failed; the message names the cause."""


class SingularShift(SolverError):
    """sE − A is singular to working precision at this shift."""


class SingularPencil(SolverError):
    """det(sE − A) is zero for every s."""

    def __str__(self) -> str:
        return "sE - A is singular for every s"
