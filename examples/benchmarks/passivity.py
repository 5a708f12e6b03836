"""Times the passivity step, and tries the passive guarantee on many random models.

python examples/benchmarks/passivity.py [--sizes 100x4 300x4 200x8] [--random 300]

Each timed model is a lightly damped passive one whose C was disturbed by 3 %, so that it violates
passivity in many bands. The time is that of `stabilize(model, guarantee="passive")`, beside that of
the stable guarantee on the same model. No passive model can be nearer than the violation is deep,
so that depth is the yardstick for the error.
"""

import argparse
import sys
import time

import numpy as np

from stableproj import StableProjError, System, check, reduce, stabilize

BAND = (0.1 / (2 * np.pi), 300 / (2 * np.pi))


def random_model(random, order, ports, disturbance, scattering=False):
    """A port-Hamiltonian model in hidden coordinates, with C disturbed by this share."""
    root = 10 ** random.uniform(0, 1, (order, 1))
    J = root * random.standard_normal((order, order)) * root.T / np.sqrt(order)
    L = root * random.standard_normal((order, 2 * ports)) * 0.1 / np.sqrt(ports)
    B = root * random.standard_normal((order, ports)) / np.sqrt(order)
    T = np.eye(order) + random.standard_normal((order, order)) / np.sqrt(order) / 2
    A, B, C = np.linalg.solve(T, (J - J.T - L @ L.T) @ T), np.linalg.solve(T, B), B.T @ T
    disturbed = C * (1 + disturbance * random.standard_normal(C.shape))
    if scattering:
        return System(A - B @ C, 2 * B, disturbed, -np.eye(ports), kind="scattering")
    feedthrough = np.diag(random.choice([0, 1e-3], ports)) if order % 2 else None
    return System(A, B, disturbed, feedthrough)


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def time_the_step(sizes):
    print("order  ports  kind        stable s  passive s  check s  violation  error")
    for order, ports in sizes:
        for scattering in (False, True):
            model = random_model(np.random.default_rng(0), order, ports, 0.03, scattering)
            _, stable = timed(stabilize, model, band=BAND)
            result, passive = timed(stabilize, model, band=BAND, guarantee="passive")
            report, checking = timed(check, model)
            hertz = np.abs(model.poles().imag) / (2 * np.pi)
            peak = np.linalg.norm(model.response(np.unique(hertz)), 2, axis=(1, 2)).max()
            print(
                f"{order:5}  {ports:5}  {model.kind:10}  {stable:8.2f}  {passive:9.2f}  "
                f"{checking:7.2f}  {max(report.depths) / peak:9.1e}  {result.error:.1e}",
                flush=True,
            )


def sweep_finds_no_violation(model):
    """An independent look: plain solves on a dense grid, and beside every pole."""
    poles = model.poles()
    flanks = np.abs(poles.imag[:, None] + poles.real[:, None] * np.linspace(-3, 3, 24))
    points = 1j * np.append(np.geomspace(1e-4, 1e7, 1500), flanks)[:, None, None]
    H = model.C @ np.linalg.solve(points * model.E - model.A, model.B[None]) + model.D
    gain = np.linalg.norm(H, 2, axis=(1, 2))
    if model.kind == "scattering":
        return gain.max() <= 1 + 1e-9
    return (np.linalg.eigvalsh(H + H.conj().transpose(0, 2, 1))[:, 0] >= -1e-9 * gain).all()


def try_random_models(count):
    wrong = refused = 0
    for seed in range(count):
        random = np.random.default_rng(seed)
        order, ports = int(random.integers(6, 40)), int(random.integers(1, 5))
        system = random_model(random, order, ports, random.choice([0, 1e-4, 0.03]), seed % 3 == 0)
        try:
            size = int(random.integers(2, min(order, 14)))
            result = reduce(system, order=size, band=BAND, guarantee="passive")
        except StableProjError as error:
            refused += 1
            print(f"seed {seed}: {error}", flush=True)
            continue
        if not (result.certificate.verify() and sweep_finds_no_violation(result.model)):
            wrong += 1
            print(f"seed {seed}: the model is not passive", flush=True)
    print(f"{count} random models: {wrong} not passive, {refused} refused")
    return wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", nargs="*", default=["100x4", "300x4", "200x8"], metavar="NxM")
    parser.add_argument("--random", type=int, default=300, metavar="COUNT")
    arguments = parser.parse_args()
    time_the_step([tuple(map(int, size.split("x"))) for size in arguments.sizes])
    sys.exit(1 if try_random_models(arguments.random) else 0)


if __name__ == "__main__":
    main()
