"""A model and its reduction, described for people and for scripts."""

from typing import Any

from .._results import Reduction
from .._samples import Samples
from .._system import System
from .._wording import counted, frequency, table
from .output import with_notes

Rows = list[tuple[str, str]]


def source_data(source: System | Samples) -> dict[str, Any]:
    """The size and kind of what was read."""
    data = {"inputs": source.inputs, "outputs": source.outputs, "kind": source.kind}
    if isinstance(source, Samples):
        return data | {"samples": len(source.hertz)}
    return data | {"order": source.order, "dt": source.dt}


def source_text(source: System | Samples) -> str:
    """The same in a few words."""
    is_samples = isinstance(source, Samples)
    data = source_data(source)
    words = [
        counted(data["samples"], "sample") if is_samples else counted(data["order"], "state"),
        counted(source.inputs, "input"),
        counted(source.outputs, "output"),
    ]
    if source.kind == "scattering":
        words.append("S-parameters")
    if data.get("dt"):
        words.append(f"discrete time with dt = {data['dt']:g} s")
    return ", ".join(words)


def reduction_data(result: Reduction) -> dict[str, Any]:
    """Everything about a reduction but its matrices."""
    return {
        "order": result.model.order,
        "error": result.error,
        "band": result.band,
        "guarantee": result.certificate.guarantee,
        "certified": result.certificate.verify(),
        "marginal": result.certificate.marginal,
        "margins": result.certificate.margins,
        "method": result.method,
        "rows_changed": len(result.rows),
        "notes": result.notes,
    }


def reduction_text(result: Reduction, before: Rows | None = None, after: Rows | None = None) -> str:
    """The same as a table between the rows `before` and `after`, then the notes."""
    rows = [
        ("reduced", counted(result.model.order, "state")),
        ("guarantee", result.certificate.claim),
        ("error", f"{result.error:.2e} of the peak gain"),
        ("band", " to ".join(map(frequency, result.band))),
        ("method", result.method),
    ]
    return with_notes(table(None, (before or []) + rows + (after or [])), result.notes)
