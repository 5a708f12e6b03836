"""A netlist whose sparsified inductance matrix diverges in ngspice, and its export, which settles.

Extractors drop small mutual inductances to save time. What is left of L can be indefinite, and the
circuit then makes energy. Run with a folder name to keep the netlists and the plot there.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from stableproj import check, load, reduce, save

WIRES, SEGMENTS = 8, 6
LENGTH, PITCH, RADIUS = 200e-6, 2e-6, 0.45e-6

BENCH = """step into the first wire
.include {file}
Vstep source 0 pwl(0 0 0.05n 0 0.25n 1)
Rsource source near 50
Cload far 0 50f
Xbus near far bus
.save v(far)
.tran 0.2p {stop}
.end
"""


def partial_inductance(distance):
    """Between two parallel filaments; at a distance of one radius it is a wire's own."""
    ratio = LENGTH / distance
    return 2e-7 * LENGTH * (np.arcsinh(ratio) - np.sqrt(1 + ratio**-2) + 1 / ratio)


def bus(reach):
    """A bus with mutual inductance between wires up to `reach` apart. The first is the signal."""
    lines = [f".subckt bus n0_0 n0_{SEGMENTS}"]
    own = partial_inductance(RADIUS)
    for wire in range(WIRES):
        for k in range(SEGMENTS):
            at, after = f"{wire}_{k}", f"{wire}_{k + 1}"
            lines += [f"R{at} n{at} m{at} 5", f"L{at} m{at} n{after} {own:.6g}"]
            lines.append(f"C{at} n{after} 0 10f")
            for other in range(max(wire - reach, 0), wire):
                coupling = partial_inductance((wire - other) * PITCH) / own
                lines.append(f"K{at}_{other} L{at} L{other}_{k} {coupling:.6g}")
        if wire:
            lines.append(f"Rend{wire} n{wire}_0 0 50")
    return "\n".join([*lines, ".ends\n"])


def step_response(folder, file, stop):
    (folder / "bench.cir").write_text(BENCH.format(file=file, stop=stop))
    command = ["ngspice", "-b", "-n", "-r", "bench.raw", "bench.cir"]
    subprocess.run(command, cwd=folder, capture_output=True, check=True)
    body = (folder / "bench.raw").read_bytes().split(b"Binary:\n")[1]
    return np.frombuffer(body).reshape(-1, 2).T


def plot(waves, path):
    try:
        from matplotlib.figure import Figure
    except ImportError:
        print("Install matplotlib for the plot.")
        return
    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    axes = figure.subplots()
    styles = [{"color": "0.75", "linewidth": 5}, {"color": "tab:red"}, {"color": "tab:blue"}]
    for (label, (times, volts)), style in zip(waves.items(), styles, strict=True):
        shown = np.logical_and.accumulate(abs(volts) < 100)
        axes.plot(times[shown] * 1e9, volts[shown], label=label, **style)
    axes.set(xlabel="time (ns)", ylabel="far end (V)", xlim=(0, 0.6), ylim=(-0.5, 1.5))
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(path, dpi=100)
    print(f"Wrote {path}")


def main():
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    folder.mkdir(exist_ok=True)
    (folder / "bus_full.sp").write_text(bus(reach=WIRES))
    (folder / "bus_sparse.sp").write_text(bus(reach=1))

    system = load(folder / "bus_sparse.sp")
    print(f"The sparsified netlist has {len(check(system).unstable_poles)} unstable poles.")
    result = reduce(system, tol=1e-3, band=(1e6, 5e9), guarantee="passive")
    save(result, folder / "bus_small.sp")
    print(result)
    if shutil.which("ngspice") is None:
        print("Install ngspice to simulate the netlists.")
        return

    waves = {
        "every mutual inductance": step_response(folder, "bus_full.sp", "0.6n"),
        "nearest neighbours only": step_response(folder, "bus_sparse.sp", "0.1n"),
        "its export by stableproj": step_response(folder, "bus_small.sp", "0.6n"),
    }
    for label, (times, volts) in waves.items():
        print(f"{label:26}{volts[-1]:11.4g} V after {times[-1] * 1e9:.1f} ns")
    plot(waves, folder / "diverging_netlist.png")


if __name__ == "__main__":
    main()
