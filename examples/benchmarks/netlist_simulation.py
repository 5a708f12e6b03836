"""How much faster a reduced clock tree simulates in ngspice, and how closely it agrees.

The target is at least 10 times. The tree is clock_tree.sp from the public data folder.
"""

import argparse
import resource
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from stableproj import load, reduce, save

# A 500 MHz clock whose edges lie within the band of the reduction.
BENCH = """clock tree
.include {file}
Bclock source 0 v=0.5-0.5*tanh(3*cos(3.14159e9*time))
Rdriver source {pins[0]} 50
Xtree {nodes} tree
.save v({pins[1]})
.tran 2p {stop}n
.end
"""


def simulate(folder, file, pins, nanoseconds):
    """The CPU seconds that ngspice takes, and the voltage at the first sink."""
    deck = BENCH.format(file=file, pins=pins, nodes=" ".join(pins), stop=nanoseconds)
    (folder / "bench.cir").write_text(deck)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = ["ngspice", "-b", "-n", "-r", "out.raw", "bench.cir"]
    subprocess.run(command, cwd=folder, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    table = np.frombuffer((folder / "out.raw").read_bytes().split(b"Binary:\n")[1]).reshape(-1, 2)
    volts = np.interp(np.linspace(0, nanoseconds * 1e-9, 5000), *table.T)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, volts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).resolve().parents[3] / "shared" / "data"
    parser.add_argument("data", nargs="?", type=Path, default=default, help="the data folder")
    parser.add_argument("--nanoseconds", type=float, default=40)
    args = parser.parse_args()
    tree = args.data / "spice" / "clock_tree.sp"
    if not tree.exists() or shutil.which("ngspice") is None:
        raise SystemExit(f"this benchmark needs ngspice and {tree}")
    body = [line for line in tree.read_text().splitlines() if line[:1] in ("r", "l", "c")]

    print("pins  order  original  reduced  speed-up  largest difference")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for sinks in (1, 2, 8):
            pins = ["pt1", *(f"pt{16 - sink}" for sink in range(sinks))]
            lines = [f".subckt tree {' '.join(pins)}", *body, ".ends\n"]
            (folder / "full.sp").write_text("\n".join(lines))
            result = reduce(
                load(folder / "full.sp"), tol=1e-3, band=(1e6, 1e10), guarantee="passive"
            )
            save(result, folder / "small.sp")
            slow, exact = simulate(folder, "full.sp", pins, args.nanoseconds)
            fast, volts = simulate(folder, "small.sp", pins, args.nanoseconds)
            print(
                f"{len(pins):4}{result.model.order:7}{slow:9.2f}s{fast:8.2f}s{slow / fast:10.1f}"
                f"{abs(volts - exact).max():18.1e} V"
            )


if __name__ == "__main__":
    main()
