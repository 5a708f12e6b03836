"""Passive models of Touchstone files: stableproj beside scikit-rf, in one run.

scikit-rf runs with its defaults: `auto_fit`, then `passivity_enforce`. stableproj then gets the
same number of states as its limit. Every row is measured the same way: the error on the samples,
and the largest gain on a dense sweep that includes the model's resonances.

With --methods, the three ways to fit are compared instead, at one order and with added noise.
"""

import argparse
import logging
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import skrf
from skrf.vectorFitting import VectorFitting

from stableproj import Samples, convert, load, reduce

DATA = Path(__file__).resolve().parents[3] / "shared" / "data" / "touchstone"
#: Each file, and an order at which to compare the methods.
FILES = {
    "ring slot.s2p": 8,
    "Agilent_E5071B.s4p": 80,
    "cst_example_4ports.s4p": 24,
    "PowerSI_example.S8P": 40,
}


def gains(values):
    return np.linalg.norm(values, 2, axis=(1, 2))


def error(model, samples):
    return gains(model.response(samples.hertz) - samples.values).max() / gains(samples.values).max()


def row(label, model, samples, seconds):
    top = samples.band[1]
    sweeps = [np.linspace(0, 3 * top, 3000), top * np.geomspace(1e-4, 1e4, 500)]
    hertz = np.concatenate([*sweeps, np.abs(model.poles().imag) / (2 * np.pi)])
    gain = gains(model.response(hertz)).max()
    print(
        f"  {label:28}{model.order:7}{error(model, samples):10.1e}{gain:14.7g}{seconds:9.1f}",
        flush=True,
    )


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def against_scikit_rf(samples):
    print(f"  {'':28}{'states':>7}{'error':>10}{'largest gain':>14}{'CPU s':>9}")
    fit = VectorFitting(convert.to_skrf(samples))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _, fitting = timed(fit.auto_fit)
        theirs = convert.from_skrf(fit)
        row("scikit-rf, fitted", theirs, samples, fitting)
        _, enforcing = timed(fit.passivity_enforce)
    row("scikit-rf, enforced", convert.from_skrf(fit), samples, fitting + enforcing)
    for label, order in (("at most as many", theirs.order), ("order chosen", None)):
        result, seconds = timed(reduce, samples, order=order, guarantee="passive")
        row(f"stableproj, {label}", result.model, samples, seconds)


def methods(samples, order):
    """Stable models of the samples with noise added, judged against the samples without it."""
    names = ("vector-fitting", "loewner", "auto")
    print(f"  {f'error at order {order}':20}" + "".join(f"{name:>16}" for name in names))
    noise = np.random.default_rng(0).normal(size=(*samples.values.shape, 2)) @ [1, 1j]
    for level in (0, 1e-3, 1e-2):
        values = samples.values + level * noise / np.sqrt(2)
        noisy = Samples(samples.hertz, values, kind="scattering", z0=samples.z0)
        errors = (error(reduce(noisy, order=order, method=name).model, samples) for name in names)
        print(f"  noise {level:<14g}" + "".join(f"{value:16.1e}" for value in errors), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=DATA, help="holds the files")
    parser.add_argument("--only", default="", help="the files whose name holds this text")
    parser.add_argument("--methods", action="store_true", help="compare the ways to fit")
    arguments = parser.parse_args()
    if not arguments.folder.is_dir():
        sys.exit(f"{arguments.folder} is absent; name a folder with {', '.join(FILES)}")
    logging.getLogger("skrf").setLevel(logging.ERROR)
    print(f"scikit-rf {skrf.__version__}")
    for name, order in FILES.items():
        if arguments.only.lower() in name.lower():
            print(name)
            samples = load(arguments.folder / name)
            methods(samples, order) if arguments.methods else against_scikit_rf(samples)


if __name__ == "__main__":
    main()
