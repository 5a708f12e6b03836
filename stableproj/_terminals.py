"""How a model's ports attach to the pins of a subcircuit."""

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Port:
    """One input and its output, between two nodes. The node "0" is ground.

    A voltage-driven port takes the voltage as its input and gives the current into `plus`;
    a current-driven port does the opposite.
    """

    plus: str
    minus: str = "0"
    drive: Literal["voltage", "current"] = "voltage"


@dataclass(frozen=True)
class Terminals:
    """What a netlist writer needs to make a drop-in replacement of the original subcircuit."""

    name: str
    pins: tuple[str, ...]
    ports: tuple[Port, ...]

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Terminals":
        """The inverse of `dataclasses.asdict`, for saved files."""
        ports = tuple(Port(**port) for port in fields["ports"])
        return cls(fields["name"], tuple(fields["pins"]), ports)
