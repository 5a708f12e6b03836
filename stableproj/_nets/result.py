"""The report on one net of a SPEF file."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class NetResult:
    """What became of one net or group.

    subcircuit : its name in the netlist. None if the net could not be read and was left out.
    status : "reduced"; "unchanged" if it would not get smaller; or "failed". A net that could be
        read but not reduced has failed, and is still written as it is.
    error : as in `Reduction`; zero for a net that is written as it is.
    failure : why it failed.
    """

    name: str
    subcircuit: str | None
    status: Literal["reduced", "unchanged", "failed"]
    pins: int = 0
    elements_before: int = 0
    elements_after: int = 0
    error: float = 0.0
    notes: tuple[str, ...] = ()
    failure: str | None = None
