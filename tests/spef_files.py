"""SPEF text for the tests, and delays worked out without the package."""

from collections import defaultdict

import numpy as np

from oracles import full

HEADER = """*SPEF "IEEE 1481-1998"
*DESIGN "test"
*DIVIDER /
*DELIMITER :
*BUS_DELIMITER [ ]
*T_UNIT 1 PS
*C_UNIT 1 FF
*R_UNIT 1 OHM
*L_UNIT 1 HENRY
"""


def net(name, pins, capacitors, resistors, inductors=()):
    """A *D_NET from tuples of nodes and a value, in fF, ohms and henries."""
    lines = [f"*D_NET {name} {sum(entry[-1] for entry in capacitors)!r}", "*CONN"]
    lines += [f"*I {pin} {'I' if index else 'O'}" for index, pin in enumerate(pins)]
    for keyword, entries in (("*CAP", capacitors), ("*RES", resistors), ("*INDUC", inductors)):
        lines += [keyword] * bool(entries)
        lines += [" ".join(map(str, (count, *entry))) for count, entry in enumerate(entries, 1)]
    return "\n".join([*lines, "*END\n"])


def tree(name, nodes, pins, seed=0, *, ohms=50.0, henries=0.0):
    """The arguments of `net` for a random tree whose first pin is its root."""
    rng = np.random.default_rng(seed)
    names = [f"{name}:{index}" for index in range(nodes)]
    at = [0, *rng.choice(np.arange(1, nodes), pins - 1, replace=False)]
    for index, node in enumerate(at):
        names[node] = f"{name}_u{index}:A"
    capacitors = [(node, rng.uniform(0.5, 2)) for node in names]
    resistors, inductors = [], []
    for index in range(1, nodes):
        parent = names[max(0, index - rng.geometric(0.6))]
        middle = f"{name}:{nodes + index}" if henries else names[index]
        resistors.append((parent, middle, ohms * rng.uniform(0.2, 2)))
        inductors += [(middle, names[index], henries)] * bool(henries)
    return name, [names[node] for node in at], capacitors, resistors, inductors


def write(folder, *nets, header=HEADER, name="design.spef"):
    path = folder / name
    path.write_text(header + "\n".join(nets), encoding="utf-8")
    return path


def tree_delays(pins, capacitors, resistors, inductors=(), farads=1e-15):
    """Total capacitance and the Elmore delays from the first pin, by walking the tree."""
    load, wires = defaultdict(float), defaultdict(list)
    for node, value in capacitors:
        load[node] += value * farads
    for a, b, value in [*resistors, *((a, b, 0.0) for a, b, _ in inductors)]:
        wires[a].append((b, value))
        wires[b].append((a, value))
    order, parent = [pins[0]], {pins[0]: None}
    for node in order:
        for child, value in wires[node]:
            if child not in parent:
                parent[child] = node, value
                order.append(child)
    for node in reversed(order[1:]):
        load[parent[node][0]] += load[node]
    delay = {pins[0]: 0.0}
    for node in order[1:]:
        delay[node] = delay[parent[node][0]] + parent[node][1] * load[node]
    return np.array([load[pins[0]], *(delay[pin] for pin in pins[1:])])


def moments(system):
    """Y0 and Y1 of Y(s) = Y0 + s·Y1 + ..."""
    A, E = full(system.A), full(system.E)
    states = np.linalg.solve(-A, system.B)
    return system.C @ states + system.D, system.C @ np.linalg.solve(A, E @ states)


def model_delays(system):
    """As `tree_delays`, from an admittance model."""
    Y0, Y1 = moments(system)
    return np.array([Y1.sum(), *np.linalg.solve(Y0[1:, 1:], Y1.sum(axis=1)[1:])])


def subcircuits(text):
    """name -> (pins, element lines as lists of words)."""
    found = {}
    for line in text.replace("\n+", " ").splitlines():
        words = line.split()
        if words and words[0] == ".subckt":
            assert words[1].lower() not in map(str.lower, found)
            elements = []
            found[words[1]] = words[2:], elements
        elif words and words[0][0].isalpha():
            elements.append(words)
    return found


def netlist_delays(pins, elements):
    """As `tree_delays`, from the lines of any RC network."""
    nodes = dict.fromkeys([*pins, *(node for line in elements for node in line[1:3]), "0"])
    index = {node: at for at, node in enumerate([*(n for n in nodes if n != "0"), "0"])}
    G, C = np.zeros((2, len(index), len(index)))
    for name, a, b, value in elements:
        matrix, entry = {"R": (G, 1 / float(value)), "C": (C, float(value))}[name[0]]
        ends = [index[a], index[b]]
        matrix[np.ix_(ends, ends)] += [[entry, -entry], [-entry, entry]]
    G, C = G[:-1, :-1], C[:-1, :-1]
    level = np.append(1, np.linalg.solve(G[1:, 1:], -G[1:, 0]))
    delays = np.linalg.solve(G[1:, 1:], (C @ level)[1:])
    return np.array([level @ C @ level, *delays[: len(pins) - 1]])


def published_delays(path):
    """name -> `tree_delays` for each net of a plainly written file, with coupling grounded."""
    scales = {"FF": 1e-15, "PF": 1e-12, "OHM": 1.0, "KOHM": 1e3}
    names, units, found, section = {}, {}, {}, None
    for line in path.read_text().splitlines():
        words = line.split() or [""]
        words[1:] = [":".join(names.get(part, part) for part in w.split(":")) for w in words[1:]]
        if words[0].endswith("_UNIT"):
            units[words[0]] = float(words[1]) * scales.get(words[2], 1)
        elif words[0][1:].isdigit() and section == "*NAME_MAP":
            names[words[0]] = words[1]
        elif words[0] == "*D_NET":
            name, pins, entries = words[1], [], defaultdict(list)
        elif words[0] in ("*P", "*I"):
            pins.append(words[1])
        elif words[0] == "*END":
            wires = [(a, b, float(value) * units["*R_UNIT"]) for a, b, value in entries["*RES"]]
            own = {node for wire in wires for node in wire[:2]}
            loads = [(e[0] if e[0] in own else e[1], float(e[-1])) for e in entries["*CAP"]]
            found[name] = tree_delays(pins, loads, wires, farads=units["*C_UNIT"])
        elif words[0].isdigit():
            entries[section].append(words[1:])
        if words[0][1:2].isalpha():
            section = words[0]
    return found
