"""Time and memory to load a large netlist, beside a bare split of its lines.

The target is under 10 times the split, and under 2 GB, for a million elements.
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from stableproj import load


def mesh(elements, suffixes):
    """An RC mesh in which every element has its own value, as in an extraction."""
    side = round((elements / 3) ** 0.5)
    values = iter(np.random.default_rng(0).uniform(1, 2, 3 * side**2).tolist())
    femto = "f" if suffixes else "e-15"
    yield f".subckt grid n0_0 n{side - 1}_{side - 1}"
    for i in range(side):
        for j in range(side):
            yield f"Rh{i}_{j} n{i}_{j} n{i}_{j + 1} {next(values):.6f}"
            yield f"Rv{i}_{j} n{i}_{j} n{i + 1}_{j} {next(values):.6f}"
            yield f"C{i}_{j} n{i}_{j} 0 {next(values):.6f}{femto}"
    yield ".ends"


def ladder(elements):
    """An RLC line: twice the nodes of a mesh, and a state for every element."""
    count = elements // 3
    values = iter(np.random.default_rng(0).uniform(1, 2, 3 * count).tolist())
    yield f".subckt line n0 n{count}"
    for k in range(count):
        yield f"R{k} n{k} m{k} {next(values):.6e}"
        yield f"L{k} m{k} n{k + 1} {next(values) * 1e-12:.6e}"
        yield f"C{k} n{k + 1} 0 {next(values) * 1e-15:.6e}"
    yield ".ends"


def split_lines(path):
    with open(path) as file:
        for line in file:
            line.split()


def seconds(function, path):
    times = []
    for _ in range(3):
        start = time.process_time()
        function(path)
        times.append(time.process_time() - start)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--elements", type=int, default=1_000_000)
    elements = parser.parse_args().elements
    netlists = {
        "RC mesh": mesh(elements, False),
        "RC mesh, 1.5f": mesh(elements, True),
        "RLC line": ladder(elements),
    }
    print(f"{elements:,} elements\n{'':16}{'split':>8}{'load':>8}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.sp")
        for name, lines in netlists.items():
            with open(path, "w") as file:
                file.writelines(line + "\n" for line in lines)
            split, whole = seconds(split_lines, path), seconds(load, path)
            print(f"{name:16}{split:7.2f}s{whole:7.2f}s{whole / split:7.1f}")
    unit = 1 if sys.platform == "darwin" else 1024
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
