"""From a netlist file to a System: which subcircuit, which pins, and what stays outside."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._circuit import Circuit, to_system
from ..._circuit.drive import Drive
from ..._errors import InputError
from ..._system import System
from ..._terminals import Terminals
from ..text import FilePath
from . import annotations
from .cards import Card, assignments, shortened, words
from .deck import Deck, Definition, no_conditions
from .devices import branch_names, node_names, supporting
from .expressions import Parameters
from .flatten import GROUND_NAMES, Expander, Flat
from .numbers import parse_number
from .parts import Part, parse_part

#: Enough statements to recognise a group in a note, and few enough to read.
STATEMENTS_SHOWN = 4

_PROBE = re.compile(r"\bv(?:db|[mpri])?\(([^()]*)\)", re.IGNORECASE)


def read_netlist(
    path: FilePath, subckt: str | None, ports: str | Sequence[str] | None, drive: Drive | None
) -> System:
    """See `read`."""
    pins = _checked_options(subckt, ports, drive)
    deck = Deck(os.fspath(path))
    notes = _settle_title(deck)
    chosen = _choose(deck, subckt, pins)
    no_conditions(chosen)
    parameters = Parameters({})
    for scope in reversed(list(chosen.scopes())):
        parameters = Parameters(scope.formulas, parameters)
    grounds = [*GROUND_NAMES, *annotations.ground_nets(chosen)]
    expander = Expander(deck, grounds, _temperature(deck, parameters))

    parts, stimuli = expander.parts(chosen), []
    if chosen is deck.top:
        pins = pins or annotations.net_pins(chosen) or _bench_nodes(deck, parts, grounds)
        stimuli = _stimuli(parts, pins, grounds, ports is not None)
        if not pins:
            raise InputError(
                f"{path} has no subcircuit and no source to take pins from; name the nodes that "
                "are its ports (ports=[...], or --ports a,b)"
            )
    removed = {id(part) for part in stimuli}
    linear, kept = _separate([part for part in parts if id(part) not in removed], chosen, expander)
    flat = expander.expand(chosen, linear, parameters)
    pins = pins or chosen.pins
    nodes = _terminal_nodes(flat, chosen, pins, kept, expander.shared, grounds)

    cards = [part.card for part in kept]
    inside, before = supporting(deck, chosen, cards) if kept else ([], _global_cards(deck))
    stem = Path(path).name.split(".")[0] or "top"
    outline = Terminals(
        chosen.name or stem + "_top" * (stem.lower() in deck.top.children),
        pins,
        annotations.exported_ports(chosen, nodes) if ports is None and drive is None else (),
        devices=(*inside, *(card.text for card in cards)),
        definitions=tuple(before),
    )
    notes += _notes(deck, chosen, expander, kept, stimuli)
    try:
        return to_system(Circuit(flat, flat.tables), outline, nodes, drive=drive, notes=notes)
    except InputError as error:
        others = f" (not linear: {_listed(cards)})" if cards else ""
        raise InputError(f"{chosen.card.where if chosen.name else path}: {error}{others}") from None


def _checked_options(subckt: object, ports: object, drive: object) -> tuple[str, ...]:
    if not isinstance(subckt, str | None):
        raise InputError(f"subckt must be the name of a subcircuit, not {subckt!r}")
    if not isinstance(drive, str | None) or drive not in (None, "voltage", "current"):
        raise InputError(f"drive must be 'voltage' or 'current', not {drive!r}")
    if ports is None:
        return ()
    names = ports.replace(",", " ").split() if isinstance(ports, str) else ports
    if not isinstance(names, list | tuple) or not all(isinstance(n, str | int) for n in names):
        raise InputError(f"ports must be a list of node names, not {ports!r}")
    pins = tuple(map(str, names))
    if not pins or len({pin.lower() for pin in pins}) < len(pins):
        raise InputError(f"ports must name one or more nodes, each once, not {ports!r}")
    return pins


def _settle_title(deck: Deck) -> list[str]:
    """SPICE skips a deck's first line, but a file made to be included may start with an element."""
    if (card := deck.title) is None:
        return []
    try:
        part = parse_part(card, deck.top)
    except InputError:
        return []
    if not part.letter and card.text[0].lower() not in "vi" and not _uses_model(part, deck.top):
        return []
    if part.letter and part.letter != "x" and not re.match(r"[-+.\d{']", part.value):
        return []
    others = {word for other in deck.top.elements for word in words(other.joined.lower())}
    if part.letter == "x" and not deck.top.subcircuit(part.value):
        return []
    if not any(name in others or deck.symbols.on_plain_line(name) for name in part.links[:2]):
        return []
    if deck.ended:
        return [f"The first line, {shortened(card.joined)!r}, is the title, as SPICE reads it."]
    deck.top.elements.insert(0, card)
    return [f"The first line, {shortened(card.joined)!r}, was read as an element, not a title."]


def _uses_model(part: Part, scope: Definition) -> bool:
    return any(scope.model(word) for word in part.links[2:])


def _choose(deck: Deck, subckt: str | None, pins: tuple[str, ...]) -> Definition:
    """The named subcircuit; else the top level if it is a circuit; else the only top subcircuit."""
    top, path = deck.top, deck.top.card.file
    names = ", ".join(shortened(child.name) for child in list(top.children.values())[:20])
    if subckt is not None:
        if subckt.lower() not in top.children:
            raise InputError(f"{path} has no subcircuit {subckt!r}; it has {names or 'none'}")
        return top.children[subckt.lower()]
    driven = any(card.text[0] in "vViI" for card in top.elements)
    if (top.elements or top.plain) and (pins or driven or not top.children):
        return top
    if not top.children:
        raise InputError(f"{path} holds no SPICE elements")

    used, pending = set(), list(top.children.values())
    while pending:
        definition = pending.pop()
        pending += definition.children.values()
        instances = [card for card in definition.elements if card.text[0] in "xX"]
        used |= {parse_part(card, definition).value for card in instances} - {
            definition.name.lower()
        }
    roots = [child for name, child in top.children.items() if name not in used]
    roots = [child for child in roots if child.card.file == path] or roots
    alone = (
        not top.plain and len(top.elements) <= 1 and all(c.text[0] in "xX" for c in top.elements)
    )
    if len(roots) == 1 and alone:
        return roots[0]
    raise InputError(
        f"{path}: choose a subcircuit (subckt=..., or --subckt) from {names}"
        + ("" if alone else ", or name the ports of the top level (ports=[...], or --ports a,b)")
    )


def _temperature(deck: Deck, parameters: Parameters) -> float | None:
    celsius = None
    for card in deck.settings:
        head, pairs = assignments(card.joined.lower())
        found = [text for name, text in pairs if name in ("temp", ".temp")]
        for text in found or (words(head)[1:2] if head.startswith(".temp") else ()):
            celsius = card.value(text, parameters)
    return celsius


def _is_source(part: Part) -> bool:
    return part.card.text[0] in "vViI"


def _is_idle(part: Part) -> bool:
    """Whether a source is a plain zero: an ammeter, a short or an open."""
    return bool(part.letter) and parse_number(part.value) == 0


def _unsensed_sources(parts: list[Part]) -> list[Part]:
    sensed = {name for part in parts if not _is_source(part) for name in branch_names(part)}
    return [part for part in parts if _is_source(part) and part.card.name.lower() not in sensed]


def _bench_nodes(deck: Deck, parts: list[Part], grounds: list[str]) -> tuple[str, ...]:
    """The nodes that a deck's sources drive and its outputs show, as they are first spelled."""
    sources = [part for part in _unsensed_sources(parts) if not _is_idle(part)]
    names = [name for part in sources for name in words(part.card.joined)[1:3]]
    written = {name for part in parts for name in part.links}
    names += [
        name
        for card in deck.unused
        for inside in _PROBE.findall(card.text)
        for name in words(inside)
        if name.lower() in written or deck.symbols.on_plain_line(name.lower())
    ]
    nodes = {name.lower(): name for name in reversed(names)}
    return tuple(nodes[key] for key in dict.fromkeys(map(str.lower, names)) if key not in grounds)


def _stimuli(parts: list[Part], pins: Sequence[str], grounds: list[str], named: bool) -> list[Part]:
    """The sources that sit on the ports: they are the test bench, and would pin the ports down."""
    outside = {*grounds, *(pin.lower() for pin in pins)}
    return [
        part
        for part in _unsensed_sources(parts)
        if outside.issuperset(part.links[:2])
        # A DC current on a port that the user named is a load, and a 0 V link is a wire.
        and not (named and part.letter == "i")
        and not (_is_idle(part) and not set(grounds).intersection(part.links))
    ]


def _separate(
    parts: list[Part], scope: Definition, expander: Expander
) -> tuple[list[Part], list[Part]]:
    """The linear network, and the parts that are written back as they are."""
    keep = [not expander.is_linear(part, scope) for part in parts]
    if not any(keep):
        return parts, []
    devices = any(kept and not _is_source(part) for part, kept in zip(parts, keep, strict=True))
    read = {
        name: p for p, kept in zip(parts, keep, strict=True) if kept for name in branch_names(p)
    }
    sources = set()
    for index, part in enumerate(parts):
        if _is_source(part):
            # Among devices a supply keeps its name, so that a bench can still sweep or probe it.
            name = part.card.name.lower()
            keep[index] |= name in read or (devices and not _is_idle(part))
            sources |= {name} if keep[index] else set()
    for index, part in enumerate(parts):
        keep[index] |= part.letter in ("f", "h") and part.links[2] in sources
    kept_parts = [part for part, kept in zip(parts, keep, strict=True) if kept]
    names = {part.card.name.lower() for part in kept_parts}
    for name, part in read.items():
        if name not in names and name[:1] in ("r", "c", "l", "e", "h"):
            raise part.card.error(
                f"{shortened(part.card.name)} reads the current of {shortened(name)!r}, which the "
                "model would absorb; put a 0 V source in series with it and read that"
            )
    return [part for part, kept in zip(parts, keep, strict=True) if not kept], kept_parts


def _terminal_nodes(
    flat: Flat,
    chosen: Definition,
    pins: Sequence[str],
    kept: list[Part],
    shared: list[str],
    grounds: list[str],
) -> dict[str, int]:
    """The pins, then the nodes of the network that a device touches or that are global."""
    touched = [name for part in kept for name in node_names(part)]
    wanted = {pin.lower(): pin for pin in pins}
    wanted |= {name: name for name in touched + shared if name not in wanted}
    symbols = flat.symbols.numbers(wanted)
    numbers = np.full(len(flat.symbols), -1)
    numbers[flat.symbols.numbers(grounds)] = 0
    numbers[flat.own] = np.arange(len(flat.own))

    nodes = {}
    for (key, name), node in zip(wanted.items(), numbers[symbols].tolist(), strict=True):
        is_pin = len(nodes) < len(pins)
        if node < 0 and is_pin and key not in touched:
            inner = range(len(flat.own), len(flat) if "." in key else 0)
            node = next((number for number in inner if flat[number] == key), -1)
            if node < 0:
                raise InputError(
                    f"{chosen.card.file}: there is no node {shortened(name)!r} in "
                    + (f"subcircuit {shortened(chosen.name)}" if chosen.name else "the top level")
                )
        if node > 0 or is_pin:
            nodes[name] = node
    return {name: node for name, node in nodes.items() if node >= 0 and name != "0"}


def _global_cards(deck: Deck) -> list[str]:
    return [card.text for card in deck.settings if card.name.lower() == ".global"]


def _notes(
    deck: Deck, chosen: Definition, expander: Expander, kept: list[Part], stimuli: list[Part]
) -> list[str]:
    """A sentence for everything in the file that the linear model does not hold as written."""
    instances = [part for part in kept if part.letter == "x"]
    missing = [part.card for part in instances if not chosen.subcircuit(part.value)]
    used = expander.options
    groups = {
        "Sources on the ports are the test bench, and are left out of the subcircuit": [
            part.card for part in stimuli
        ],
        "Not part of the linear model, and written back unchanged with their nodes kept as ports": [
            part.card for part in kept
        ],
        "These use subcircuits that the file does not define, so the simulator must": missing,
        "DC sources are shorts or opens in the model, and their bias is kept at the ports": [
            used[key] for key in ("dc",) if key in used
        ],
        "Initial conditions are not kept": [used[key] for key in ("ic",) if key in used],
        "Values with temperature coefficients are fixed at the netlist's temperature, or 27 C": [
            used[key] for key in ("tc", "tc1", "tc2") if key in used
        ][:1],
        "A subcircuit that is defined again keeps its first definition": deck.redefined,
        "Analyses, outputs and other directives are not used": deck.unused,
    }
    notes = [f"{sentence}: {_listed(cards)}." for sentence, cards in groups.items() if cards]
    if chosen.name and assignments(chosen.card.joined)[1]:
        notes.append(f"The parameters of {shortened(chosen.name)} are fixed at their defaults.")
    for name in annotations.ground_nets(chosen) + list(GROUND_NAMES[2:]):
        if name in expander.grounded:
            notes.append(f"The node {shortened(name)!r} was read as ground.")
    return notes


def _listed(cards: list[Card]) -> str:
    shown = "; ".join(
        f"{shortened(card.name)} at {card.where}" for card in cards[:STATEMENTS_SHOWN]
    )
    more = len(cards) - STATEMENTS_SHOWN
    return shown + (f"; and {more:,} more" if more > 0 else "")
