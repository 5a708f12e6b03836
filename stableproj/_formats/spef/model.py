"""From one net, or a group of coupled nets, to a circuit and its System."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isclose

from ..._circuit import Circuit, Elements, to_system
from ..._errors import InputError
from ..._system import System
from ..._terminals import GROUND, Terminals
from .net import TOTAL_MISMATCH, Element, Net, NetText

#: Enough names to find the place in the file, and few enough to read.
NAMES_SHOWN = 4
#: Extractors write round-off as nano-ohms. A resistor below both of these, in ohms and as a share
#: of its net's largest, changes the response less than the digits it would cost.
SHORT_OHMS, SHORT_SHARE = 1e-6, 1e-7


@dataclass(frozen=True, eq=False)
class Network:
    """The elements behind the pins of one subcircuit, by SPICE letter."""

    name: str
    pins: tuple[str, ...]
    elements: Mapping[str, Sequence[Element]]
    notes: tuple[str, ...]

    @property
    def size(self) -> int:
        """The number of elements."""
        return sum(map(len, self.elements.values()))

    def system(self) -> System:
        """The admittance model at the pins."""
        # SPEF has no node 0, so a pin may be called that.
        names = ["\\0" if pin == GROUND else pin for pin in self.pins]
        numbers: dict[str | None, int] = {None: 0}
        pins = {
            name: numbers.setdefault(pin, len(numbers))
            for name, pin in zip(names, self.pins, strict=True)
        }
        tables = {}
        for letter, elements in self.elements.items():
            if elements:
                ends = [node for element in elements for node in element[:2]]
                links = [numbers.setdefault(node, len(numbers)) for node in ends]
                tables[letter] = Elements.of(letter, links, [value for _, _, value in elements])
        circuit = Circuit([node or GROUND for node in numbers], tables)
        try:
            outline = Terminals(self.name, tuple(names), ())
            return to_system(circuit, outline, pins, notes=self.notes)
        except InputError as error:
            raise InputError(f"net {self.name!r}: {error}") from None


@dataclass(frozen=True)
class Group:
    """Unparsed nets that become one model. `coupling` scales the capacitors that leave them."""

    members: tuple[NetText, ...]
    coupling: float

    @property
    def name(self) -> str:
        """The names of the nets, joined by plus signs."""
        return "+".join(member.name for member in self.members)

    @property
    def states(self) -> int:
        """Roughly how many states the model has: a node takes two lines."""
        return 1 + sum(member.text.count("\n") for member in self.members) // 2

    def system(self) -> System:
        """The admittance model at the pins."""
        return self.network().system()

    def network(self) -> Network:
        """The nets' elements, with the coupling among them kept and the rest grounded."""
        nets = [member.parse() for member in self.members]
        notes = [
            note if len(nets) == 1 else f"{net.name}: {note}"
            for net in nets
            for note in (*net.notes, *_short_tiny_resistors(net), *_wire_up(net))
        ]
        capacitors = [capacitor for net in nets for capacitor in net.capacitors]
        capacitors += _couplings(nets, self.coupling, notes)
        elements = {
            "r": [resistor for net in nets for resistor in net.resistors],
            "c": [capacitor for capacitor in capacitors if capacitor[2]],
            "l": [inductor for net in nets for inductor in net.inductors],
        }
        pins = dict.fromkeys(pin for net in nets for pin in net.pins)
        return Network(self.name, tuple(pins), elements, tuple(notes))


def _couplings(nets: Sequence[Net], factor: float, notes: list[str]) -> list[Element]:
    """Each coupling once: between its nodes if both are in the group, otherwise to ground."""
    inside = set().union(*(net.nodes for net in nets))
    grounded: dict[str, float] = {}
    listed: dict[tuple[str, str], float] = {}
    for net in nets:
        for own, far, value in net.couplings:
            if far is not None and far in inside:
                listed[own, far] = listed.get((own, far), 0) + value
            else:
                grounded[own] = grounded.get(own, 0) + value
    if total := sum(grounded.values()):
        scaled = "" if factor == 1 else f", times {factor:g}"
        notes.append(f"Coupling to other nets ({total:.4g} F) is tied to ground{scaled}.")
    kept: dict[tuple[str, str], float] = {}
    for (own, far), value in listed.items():
        first = kept.get((far, own))
        if first is None:
            kept[own, far] = value
        elif not isclose(first, value, rel_tol=TOTAL_MISMATCH):
            notes.append(
                f"The capacitor from {far} to {own} is {first:.4g} F under one net and "
                f"{value:.4g} F under the other; the first was used."
            )
    between: list[Element] = [(a, b, value) for (a, b), value in kept.items()]
    return between + [(node, None, factor * value) for node, value in grounded.items()]


def _short_tiny_resistors(net: Net) -> list[str]:
    sizes = [abs(value) for _, _, value in net.resistors]
    limit = min(SHORT_OHMS, SHORT_SHARE * max(sizes, default=0))
    if not any(0 < size < limit for size in sizes):
        return []
    net.resistors = [(a, b, ohms if abs(ohms) >= limit else 0.0) for a, b, ohms in net.resistors]
    return [f"Resistors below {limit:.2g} ohm are taken as shorts."]


def _wire_up(net: Net) -> list[str]:
    """Make the net one that a simulator can solve at DC, and say what that took."""
    if not net.resistors and not net.inductors:
        # An extraction of capacitance alone: the whole net is one node.
        first, *others = net.pins
        net.resistors = [(first, pin, 0.0) for pin in others]
        net.capacitors = [(first, None, value) for _, b, value in net.capacitors if b is None]
        used = {own for own, _, _ in net.couplings}.difference(net.pins)
        net.resistors += [(first, node, 0.0) for node in sorted(used)]
        return ["It lists no resistors, so all its pins are one node."] if others else []

    part = _parts(net)
    wired = {part[pin] for pin in net.pins}
    notes = []
    if len(wired) > 1:
        cut_off = [pin for pin in net.pins if part[pin] != part[net.pins[0]]]
        notes.append(f"The net is open: no wire joins {_listed(cut_off)} to {net.pins[0]}.")
    loose = {node for node in net.nodes if part[node] not in wired}
    lost = sum(value for a, b, value in net.capacitors + net.couplings if a in loose or b in loose)
    if loose - {net.name} or lost:
        notes.append(
            f"No wire joins {_listed(sorted(loose - {net.name} or loose))} to a pin, so that part "
            f"({lost:.4g} F) is taken as ground."
        )
        for elements in (net.resistors, net.inductors, net.couplings):
            elements[:] = [element for element in elements if element[0] not in loose]
        ends = [
            ([node for node in (a, b) if node is not None and node not in loose], value)
            for a, b, value in net.capacitors
        ]
        net.capacitors = [(n[0], n[1] if n[1:] else None, value) for n, value in ends if n]
    net.nodes -= loose
    return notes


def _parts(net: Net) -> dict[str, str]:
    """For each node, one node of the piece of wire that it is on.

    A search in plain Python takes a tenth of the time that SciPy needs to set up a small graph.
    """
    neighbours: dict[str, list[str]] = {node: [] for node in net.nodes}
    for a, b, _ in net.resistors + net.inductors:
        if b is not None:
            neighbours[a].append(b)
            neighbours[b].append(a)
    part: dict[str, str] = {}
    for start in neighbours:
        waiting = [start]
        while waiting:
            node = waiting.pop()
            if node not in part:
                part[node] = start
                waiting += neighbours[node]
    return part


def _listed(nodes: Sequence[str]) -> str:
    more = f" and {len(nodes) - NAMES_SHOWN} more" if len(nodes) > NAMES_SHOWN else ""
    return ", ".join(nodes[:NAMES_SHOWN]) + more
