"""The error of stableproj.reduce over that of exact balanced truncation, at even orders 10 to 30.

The target is at most 1.1 at every order. Errors are from true solves at 400 log-spaced points.
"""

import argparse
from pathlib import Path

import numpy as np
from _measure import print_header, print_row, relative_error
from methods import SLICOT

from stableproj import load, reduce

ORDERS = range(10, 31, 2)


def ratios(system, band):
    hertz = np.geomspace(*band, 400)
    exact = system.response(hertz)
    for order in ORDERS:
        ours = reduce(system, order=order, band=band)
        if not ours.certificate.verify():
            raise SystemExit(f"the model of order {order} is not certified")
        theirs = reduce(system, order=order, band=band, method="tbr", guarantee=None)
        errors = [relative_error(exact, r.model.response(hertz)) for r in (ours, theirs)]
        yield errors[0] / errors[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    folder = parser.parse_args().data / "slicot"
    if not folder.is_dir():
        raise SystemExit(f"The SLICOT models are not in {folder}")
    print_header("model", "band, rad/s", "best", "median", "worst")
    for name, (_, band) in SLICOT.items():
        found = list(ratios(load(folder / f"{name}.mat"), np.array(band) / (2 * np.pi)))
        figures = (f"{figure:.3g}" for figure in np.quantile(found, [0, 0.5, 1]))
        print_row(name, f"{band[0]:g} to {band[1]:g}", *figures)


if __name__ == "__main__":
    main()
