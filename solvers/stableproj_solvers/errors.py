"""Failures of the numerics. stableproj translates them into its own errors."""


class SolverError(Exception):
    """A numerical method failed; the message names the cause."""


class SingularShift(SolverError):
    """sE − A is singular to working precision at this shift."""
