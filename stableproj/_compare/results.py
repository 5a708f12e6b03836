"""The rows of a comparison, and their forms as text, JSON, HTML and a picture."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, overload

from .._system import System
from .._wording import frequency, printable, table

if TYPE_CHECKING:
    from .._formats.text import FilePath
    from .._truth import Truth

#: Of the JSON form. It changes only if a field changes its meaning.
FORMAT_VERSION = 1

HEADER = ("method", "order", "true error", "unstable poles", "passive", "seconds")


@dataclass(frozen=True, eq=False)
class Row:
    """One method's result. If it failed, `failure` says why and only `seconds` is filled in.

    error : the largest ‖H − Hr‖₂ over the band divided by the largest ‖H‖₂, from true solves.
    stable, passive : the verdicts of `check` on the model; None if it could not decide.
    unstable_poles : how many there are.
    """

    method: str
    order: int | None = None
    error: float | None = None
    stable: bool | None = None
    unstable_poles: int | None = None
    passive: bool | None = None
    seconds: float = 0.0
    failure: str | None = None
    model: System | None = field(default=None, repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Every field but the model, as values that strict JSON allows."""
        data = {name: value for name, value in vars(self).items() if name != "model"}
        finite = self.error is not None and math.isfinite(self.error)
        return data | {"error": self.error if finite else None, "notes": list(self.notes)}

    def _cells(self) -> list[str]:
        seconds = f"{self.seconds:.2f}"
        if self.failure is not None:
            return [self.method, "-", "failed", "-", "-", seconds]
        unstable = str(self.unstable_poles)
        if not self.stable and not self.unstable_poles:
            unstable = "?" if self.stable is None else "on the axis"
        passive = {True: "yes", False: "no", None: "-"}[self.passive]
        return [self.method, str(self.order), f"{self.error:.2e}", unstable, passive, seconds]


class Comparison(Sequence[Row]):
    """The rows, by position or by method name. `band` is in hertz."""

    def __init__(self, rows: Sequence[Row], band: tuple[float, float], truth: "Truth") -> None:
        self._rows, self.band, self._truth = tuple(rows), band, truth

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, key: int | str) -> Row: ...

    @overload
    def __getitem__(self, key: slice) -> Sequence[Row]: ...

    def __getitem__(self, key: int | str | slice) -> Row | Sequence[Row]:
        if isinstance(key, str):
            return {row.method: row for row in self._rows}[key]
        return self._rows[key]

    def __contains__(self, key: object) -> bool:
        return any(key is row or key == row.method for row in self._rows)

    def __repr__(self) -> str:
        rows = table(HEADER, [row._cells() for row in self])
        return "\n".join([rows, "", *map(printable, self._footnotes())])

    def _repr_html_(self) -> str:
        from html import escape

        def line(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(line("td", row._cells()) for row in self)
        notes = "".join(f"<p>{escape(printable(note))}</p>" for note in self._footnotes())
        return f"<table><thead>{line('th', HEADER)}</thead><tbody>{body}</tbody></table>{notes}"

    def to_dict(self) -> dict[str, Any]:
        """The band and the rows, as values that strict JSON allows."""
        return {
            "format_version": FORMAT_VERSION,
            "band": list(self.band),
            "points": len(self._truth.hertz),
            "rows": [row.to_dict() for row in self],
        }

    def to_json(self) -> str:
        """`to_dict` as text."""
        import json

        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def plot(self, path: "FilePath | None" = None, title: str | None = None) -> Any:
        """A matplotlib figure of the responses, errors, poles and step responses.

        It is also written to `path`, if one is given, in the format of its extension.
        """
        from .._plot import Curve, draw

        curves = [
            Curve(row.method, row.model, row.unstable_poles or 0)
            for row in self
            if row.model is not None
        ]
        return draw(self._truth, curves, path, title)

    def _footnotes(self) -> list[str]:
        low, high = map(frequency, self.band)
        measured = f"Errors are from {len(self._truth.hertz)} true values, {low} to {high}."
        return [measured, *(f"{row.method} failed: {row.failure}" for row in self if row.failure)]
