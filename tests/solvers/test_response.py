"""`System.response` on its batched and its point-by-point routes, and copies of a System."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import oracles
import pencils
from stableproj import InputError, System


def pointwise_error(system, hertz, exact=None):
    exact = oracles.response(system, hertz) if exact is None else exact
    miss = np.abs(system.response(hertz) - exact)
    return (miss.max(axis=(1, 2)) / np.abs(exact).max(axis=(1, 2))).max()


@pytest.mark.parametrize("order", [1, 5, 20, 80])
@pytest.mark.parametrize("points", [1, 10, 60])
@pytest.mark.parametrize("dt", [None, 1e-3])
def test_dense_descriptor_models(order, points, dt):
    normal = np.random.default_rng(order).normal
    A, E = normal(size=(2, order, order))
    E[:, : order // 3] = 0
    system = System(A, normal(size=(order, 3)), normal(size=(2, order)), np.ones((2, 3)), E, dt=dt)
    assert pointwise_error(system, np.append(np.geomspace(1e-3, 1e2, points), 0)) < 1e-9


@pytest.mark.parametrize("store", [sp.csc_array, oracles.full])
@pytest.mark.parametrize("sides", [(3, 3), (7, 7)])
def test_circuits_over_twelve_decades(store, sides):
    A, E = pencils.rlc_grid(*sides, sources=2)
    B = np.eye(A.shape[0])[:, -2:]
    system = System(store(A), B, B.T, E=store(E))
    assert pointwise_error(system, np.geomspace(1, 1e12, 50)) < 1e-10


@pytest.mark.parametrize("order", [20, 100])
def test_a_steep_roll_off_keeps_its_relative_accuracy(order):
    chain = System(np.eye(order, k=-1) - np.eye(order), np.eye(order)[0], np.eye(order)[-1])
    omega = np.geomspace(1e-2, 1e2, 50)
    exact = (1 + 1j * omega)[:, None, None] ** -order
    assert pointwise_error(chain, omega / (2 * np.pi), exact) < 1e-11


@pytest.mark.parametrize("sides", [(3,), (5, 5), (12, 12)])
def test_a_pole_on_the_grid_is_named(sides):
    A, E = pencils.rc_mesh(*sides, leak=0)
    port = np.eye(A.shape[0])[0]
    with pytest.raises(InputError, match="singular at 0 Hz"):
        System(A, port, port, E=E).response(np.linspace(-1e9, 1e9, 41))


def test_no_frequencies():
    assert System(-np.eye(3), np.ones((3, 2)), np.ones(3)).response([]).shape == (0, 1, 2)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])  # noqa: S301
def test_a_copy_is_the_same_model_and_still_immutable(duplicate):
    A, E = pencils.rc_mesh(9, 9)
    system = System(A, np.ones(81), np.ones(81), E=E, preconditioner=(2 * A, None))
    twin = duplicate(system)
    assert np.array_equal(twin.response([1e9]), system.response([1e9]))
    for array in (twin.A.data, twin.B, twin.preconditioner[0].data):
        assert not array.flags.writeable
