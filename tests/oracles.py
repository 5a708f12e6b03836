"""Independent answers for the tests: plain NumPy and SciPy, none of the package's numerics."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

#: The bands of the SLICOT benchmarks, in rad/s.
SLICOT_BANDS = {
    "CDplayer": (1e-1, 1e6),
    "iss": (1e-2, 1e3),
    "build": (1e-1, 1e3),
    "beam": (1e-2, 1e4),
    "tline": (1e7, 1e11),
    "pde": (1e0, 1e4),
    "heat-cont": (1e-2, 1e4),
    "heat-disc": (1e-3, 3.0),
}


def full(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else np.asarray(matrix)


def response(system, hertz):
    points = 2j * np.pi * np.atleast_1d(hertz)
    if system.dt is not None:
        points = np.exp(points * system.dt)
    return np.array([transfer(system, point) for point in points])


def transfer(system, point):
    pencil = complex(point) * system.E - system.A
    if scipy.sparse.issparse(pencil):
        states = scipy.sparse.linalg.splu(pencil.tocsc()).solve(system.B.astype(complex))
    else:
        states = np.linalg.solve(pencil, system.B)
    return system.C @ states + system.D


def relative_error(exact, approximate):
    gain = np.linalg.norm(exact, 2, axis=(1, 2)).max()
    return np.linalg.norm(exact - approximate, 2, axis=(1, 2)).max() / gain


def true_error(system, model, band, points=400):
    hertz = np.geomspace(*band, points)
    return relative_error(response(system, hertz), response(model, hertz))


def hertz(low, high):
    """A band given in rad/s."""
    return low / (2 * np.pi), high / (2 * np.pi)


def assert_certified(model, guarantee="stable"):
    """The inequalities of the manual, checked with eigvalsh alone."""
    A, B, C, D, E = model.A, model.B, model.C, model.D, model.E

    def assert_nonpositive(matrix):
        values = np.linalg.eigvalsh(matrix)
        assert values.max(initial=0) <= 1e-13 * np.abs(values).max(initial=0)

    assert np.array_equal(E, E.T)
    assert_nonpositive(-E)
    if model.dt is not None:
        assert np.array_equal(E, np.eye(model.order))
        assert np.linalg.norm(A, 2) < 1
        return
    assert_nonpositive(A + A.T)
    if guarantee == "passive" and model.kind == "immittance":
        assert_nonpositive(np.block([[A + A.T, B - C.T], [B.T - C, -(D + D.T)]]))
    elif guarantee == "passive":
        one = np.eye(len(D))
        assert_nonpositive(np.block([[A + A.T, B, C.T], [B.T, -one, D.T], [C, D, -one]]))
