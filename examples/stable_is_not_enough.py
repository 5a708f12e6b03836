"""A stable model that is not passive makes a passive circuit oscillate.

A power grid is reduced twice from the same Krylov basis. Galerkin's model is stable and accurate in
the band, but its resistance turns negative above it. A decoupling capacitor that resonates there is
then enough to make the voltage grow without bound. The passive model settles with the same load.
"""

import numpy as np
import scipy.linalg

from stableproj import check, gallery, reduce

ORDER = 7


def resonant_load(model, low, high):
    """A series R, L and C that cancels the model's reactance where its resistance is lowest."""
    hertz = np.geomspace(low, min(high, 10 * low), 200)
    impedance = model.response(hertz)[:, 0, 0]
    worst = impedance.real.argmin()
    omega, z = 2 * np.pi * hertz[worst], impedance[worst]
    inductance = 3 * abs(z) / omega
    return -z.real / 4, inductance, 1 / (omega * (omega * inductance + z.imag))


def ringing(model, load, times):
    """The envelope of the capacitor's voltage, after it is charged to 1 V and connected."""
    R, L, C = load
    n = model.order
    # The states are the model's, the current into its port, and the capacitor's voltage.
    A = np.block(
        [
            [model.A, model.B, np.zeros((n, 1))],
            [-model.C, -model.D - R, np.ones((1, 1))],
            [np.zeros((1, n)), -np.ones((1, 1)), np.zeros((1, 1))],
        ]
    )
    A = np.linalg.solve(scipy.linalg.block_diag(model.E, L, C), A)
    step = scipy.linalg.expm(A * 2 * np.pi * np.sqrt(L * C) / 20)
    envelope = []
    for time in times:
        state, peak = scipy.linalg.expm(A * time)[:, -1], 0.0
        for _ in range(20):
            state, peak = step @ state, max(peak, abs(state[-1]))
        envelope.append(peak)
    return envelope


def main():
    grid = gallery.power_grid(200, ports=1, formulation="explicit")
    basis = {"method": "galerkin", "shifts": [2e9 * np.pi] * ORDER}
    band = gallery.BANDS["power_grid"]
    galerkin = reduce(grid, band=band, guarantee=None, **basis)
    passive = reduce(grid, band=band, guarantee="passive", **basis)

    report = check(galerkin)
    print(f"Galerkin's model, error {galerkin.error:.1e}:\n{report}\n")
    print(f"stableproj's model, error {passive.error:.1e}: {passive.certificate.claim}\n")

    load = resonant_load(galerkin.model, *report.violations[0])
    print(f"Load: {load[0]:.3g} ohm, {1e12 * load[1]:.3g} pH and {1e12 * load[2]:.3g} pF")
    times = 1e-9 * np.array([0, 0.5, 1, 2, 4])
    waves = [ringing(model, load, times) for model in (grid, galerkin.model, passive.model)]
    print("time (ns)  full grid (V)  Galerkin (V)  stableproj (V)")
    for time, exact, theirs, ours in zip(times, *waves, strict=True):
        print(f"{1e9 * time:9.1f}  {exact:13.2e}  {theirs:12.2e}  {ours:14.2e}")
    return waves


if __name__ == "__main__":
    main()
