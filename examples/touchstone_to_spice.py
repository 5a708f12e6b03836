"""From noisy S-parameters to a passive SPICE subcircuit, filter.sp, in the current folder.

Name a Touchstone file to use it in place of the made-up measurement.
"""

import sys

import numpy as np

from stableproj import Samples, check, load, reduce, save


def measurement():
    """A lossless LC low-pass filter, with the noise of a network analyser."""
    hertz = np.linspace(10e6, 6e9, 201)
    s, one = 2j * np.pi * hertz, np.ones(len(hertz))
    inductor = np.moveaxis([[one, s * 5e-9 / 50], [0 * one, one]], 2, 0)
    capacitor = np.moveaxis([[one, 0 * one], [s * 1.5e-12 * 50, one]], 2, 0)
    (a, b), (c, d) = np.moveaxis(capacitor @ inductor @ capacitor @ inductor @ capacitor, 0, 2)
    S = np.array([[a + b - c - d, 2 * one], [2 * one, d + b - c - a]]) / (a + b + c + d)
    noise = 2e-3 * np.random.default_rng(0).normal(size=(*S.shape, 2)) @ [1, 1j]
    return Samples(hertz, np.moveaxis(S + noise, 2, 0), kind="scattering", z0=50)


samples = load(sys.argv[1]) if len(sys.argv) > 1 else measurement()
print(samples)
print("The samples are passive:", check(samples).passive)

result = reduce(samples, guarantee="passive")
print(result, *result.notes, sep="\n")
print("The model is passive:", check(result).passive)

save(result, "filter.sp", name="filter")
print("Wrote filter.sp")
