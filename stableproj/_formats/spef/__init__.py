"""Reads parasitics in the Standard Parasitic Exchange Format, IEEE 1481."""

from ..._system import System
from ..text import FilePath
from .design import Choice, Nets

__all__ = ["Nets", "read"]


def read(
    path: FilePath, *, net: Choice | None = None, corner: str = "typ", coupling: float = 1.0
) -> System | Nets:
    """The model of one net or of a coupled group, or with no `net` a mapping of all the nets.

    corner : which of min:typ:max to take.
    coupling : the factor on capacitors to nets outside the model, which are tied to ground.
    """
    nets = Nets(path, corner=corner, coupling=coupling)
    return nets if net is None else nets[net]
