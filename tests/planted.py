"""Random models whose passivity is known by construction."""

import numpy as np
import scipy.linalg
import scipy.signal

from stableproj import System


def passive_model(random, order, ports, *, decades=2.0, loss=1.0, rank=None, feedthrough="zero"):
    """A non-reciprocal port-Hamiltonian model, in coordinates that hide its storage function.

    `rank` is the number of directions that dissipate; with few, the model touches the edge of
    passivity. `feedthrough` is "zero", "full", or "part" for a singular D + Dᵀ.
    """
    root = 10 ** random.uniform(0, decades / 2, order)
    rank = rank or order + ports
    L = random.standard_normal((order + ports, rank)) / np.sqrt(rank)
    L[:order] *= root[:, None] * np.sqrt(loss)
    L[order + {"zero": 0, "part": ports // 2, "full": ports}[feedthrough] :] = 0
    M = L @ L.T
    J = root[:, None] * random.standard_normal((order, order)) * root / np.sqrt(order)
    A = J - J.T - M[:order, :order] / 2
    B = root[:, None] * random.standard_normal((order, ports)) / np.sqrt(order)
    near = np.minimum(root[:, None] / root, root / root[:, None])
    T = np.eye(order) + near * random.standard_normal((order, order)) / np.sqrt(order) / 3
    T *= 10 ** random.uniform(-2, 2, order)
    C, D = B.T + M[order:, :order], M[order:, order:] / 2
    return System(np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T, D)


def as_scattering(system):
    """S = (H + I)⁻¹(H − I), which is passive exactly when H is."""
    A, B, C, D = system.A, system.B, system.C, system.D
    one = np.eye(len(D))
    X = np.linalg.inv(one + D)
    matrices = A - B @ X @ C, np.sqrt(2) * B @ X, np.sqrt(2) * X @ C, one - 2 * X
    return System(*matrices, system.E, kind="scattering")


def in_discrete_time(system, dt):
    """The bilinear twin, whose response at tan(πf·dt) rad/s is the original's."""
    one = np.eye(system.order)
    X = np.linalg.inv(one - system.A)
    B, C = np.sqrt(2) * X @ system.B, np.sqrt(2) * system.C @ X
    D = system.D + system.C @ X @ system.B
    return System(2 * X - one, B, C, D, dt=dt, kind=system.kind)


def with_notch(system, omega, damping, depth):
    """One port whose real part dips to −depth·|H| in a band about damping·omega wide."""
    H = (system.C @ np.linalg.solve(1j * omega * system.E - system.A, system.B) + system.D).item()
    dip = H.real + depth * abs(H)
    A = scipy.linalg.block_diag(system.A, omega * np.array([[0, 1], [-1, -2 * damping]]))
    B = np.vstack([system.B, [[0], [1]]])
    return System(A, B, np.hstack([system.C, [[0, -2 * damping * omega * dip]]]), system.D)


def in_units(system, time, impedance):
    """The same model with its poles `time` times faster and its response `impedance` larger."""
    A, B, C, D, E = system.A, system.B, system.C, system.D, system.E
    if system.kind == "scattering":
        return System(A, B / impedance, C * impedance, D, E / time, kind="scattering")
    return System(A, B, C * impedance, D * impedance, E / time)


def mixed(system, random):
    """The same model after dense changes of its equations and states, which hide its structure."""
    left, right = (np.linalg.qr(random.standard_normal(system.A.shape))[0] for _ in range(2))
    A, E = left @ system.A @ right, left @ system.E @ right
    return System(A, left @ system.B, system.C @ right, system.D, E, dt=system.dt, kind=system.kind)


def rational(numerator, denominator, **options):
    """The model of a transfer function, with the highest powers of s first."""
    return System(*scipy.signal.tf2ss(numerator, denominator), **options)
