"""Runs ngspice, the judge of every netlist. A test that calls it skips when it is missing."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

TROUBLE = ("error", "singular", "gmin stepping", "too small", "unrecognized", "unknown")


def run(circuit, analysis, probes, *, options=""):
    """Simulate `circuit` (netlist lines, no title) and return (sweep, values[points, probes]).

    `analysis` is one line such as ".ac dec 10 1e6 1e9", and `probes` are names such as "v(out)".
    Any complaint from ngspice, a singular matrix included, fails the test.
    """
    if shutil.which("ngspice") is None:
        pytest.skip("ngspice is not installed (apt-get install ngspice)")
    with tempfile.TemporaryDirectory() as folder:
        deck = f"bench\n{circuit}\n.options {options}\n.save {' '.join(probes)}\n{analysis}\n.end\n"
        Path(folder, "bench.cir").write_text(deck, encoding="utf-8")
        command = ["ngspice", "-b", "-n", "-r", "out.raw", "bench.cir"]
        done = subprocess.run(command, cwd=folder, capture_output=True, timeout=300)
        log = (done.stdout + done.stderr).decode(errors="replace")
        assert done.returncode == 0, log
        assert not any(word in log.lower() for word in TROUBLE), log
        header, body = Path(folder, "out.raw").read_bytes().split(b"Binary:\n", 1)
    lines = header.decode().split("\nVariables:\n")[1].splitlines()
    names = [line.split()[1] for line in lines]
    table = np.frombuffer(body, complex if b"complex" in header else float).reshape(-1, len(names))
    return table[:, 0].real, table[:, [names.index(probe.lower()) for probe in probes]]


def scattering(subcircuit, name, pins, band, *, z0=50.0, per_decade=10, options=""):
    """(hertz, S) of a subcircuit, given as text, with a port from each of its `pins` to ground."""
    ohms = np.broadcast_to(z0, pins).astype(float)
    lines, probes = [subcircuit], []
    for driven in range(pins):
        nodes = [f"bench{driven}_{pin}" for pin in range(pins)]
        lines.append(f"Xbench{driven} {' '.join(nodes)} {name}")
        lines.append(f"Ibench{driven} 0 {nodes[driven]} dc 0 ac 1")
        lines += [f"R{node} {node} 0 {r:.17g}" for node, r in zip(nodes, ohms, strict=True)]
        probes += [f"v({node})" for node in nodes]
    sweep = f".ac dec {per_decade} {band[0]:.17g} {band[1]:.17g}"
    hertz, volts = run("\n".join(lines), sweep, probes, options=options)
    loaded = volts.reshape(-1, pins, pins).transpose(0, 2, 1)
    return hertz, 2 * loaded / np.sqrt(np.outer(ohms, ohms)) - np.eye(pins)
