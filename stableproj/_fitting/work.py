"""Counts the arithmetic of one search, to end it in time and to say how far it has come.

It is a count and not a clock, so that results do not depend on the machine or its load.
"""

from .._request import Request

#: Operations after which a search only finishes the model at hand: about half a minute.
BUDGET = 6e11
#: Progress is reported at each new step, and within a step when it has moved by this much.
NOTICEABLE = 0.01
#: A small search uses next to none of the budget, so each step also counts as this share of it.
STEP_SHARE = 0.03


class Work:
    """The operations done so far."""

    def __init__(self, request: Request) -> None:
        self._request, self._text = request, ""
        self._operations, self._steps, self._reported = 0.0, 0, 0.0

    @property
    def exhausted(self) -> bool:
        """Whether it is time to stop looking for a better model."""
        return self._operations > BUDGET

    def begin(self, text: str) -> None:
        """Start a step of the search."""
        self._text = text
        self._report()
        self._steps += 1

    def add(self, operations: float) -> None:
        """Count work within the current step."""
        self._operations += operations
        if self._fraction() > self._reported + NOTICEABLE:
            self._report()

    def _fraction(self) -> float:
        return 1 - 0.2 ** (self._operations / BUDGET + STEP_SHARE * self._steps)

    def _report(self) -> None:
        self._reported = self._fraction()
        self._request.report(self._reported, self._text)
