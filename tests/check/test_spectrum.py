"""Finite poles against planted ones."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from stableproj import InputError, System
from stableproj_solvers.spectrum import finite_poles


def assert_same_poles(found, planted, rtol):
    assert len(found) == len(planted)
    for pole in planted:
        assert np.abs(found - pole).min() <= rtol * abs(pole)


@pytest.mark.parametrize("index", [0, 1, 2, 3, 4])
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_infinite_poles_of_any_index_are_left_out(index, unit):
    for seed in range(5):
        random = np.random.default_rng(seed)
        finite = random.standard_normal((6, 6))
        A = scipy.linalg.block_diag(finite, np.eye(index))
        E = scipy.linalg.block_diag(np.eye(6), np.eye(index, k=1))
        left, right = (np.linalg.qr(random.standard_normal(A.shape))[0] for _ in range(2))
        left *= 10 ** random.uniform(-6, 6, (len(A), 1))
        right *= 10 ** random.uniform(-6, 6, len(A))
        found = finite_poles(left @ A @ right, left @ E @ right / unit)
        assert_same_poles(found, unit * np.linalg.eigvals(finite), 1e-9)


def test_coupled_poles_over_twenty_decades_keep_their_digits():
    # An RC ladder whose capacitors differ so much that each sets one pole on its own.
    G = np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    found = finite_poles(-G, np.diag([1e-10, 1.0, 1e10]))
    assert_same_poles(found, [-2e10, -1.5, -1e-10 / 3], 1e-9)


def test_a_sparse_pencil_with_few_dynamic_states_is_not_made_dense():
    n = 20_000
    ladder = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    one_capacitor = scipy.sparse.coo_array(([1.0], ([0], [0])), shape=(n, n))
    assert_same_poles(finite_poles(ladder, one_capacitor), [-(1 + 1 / n)], 1e-9)


@pytest.mark.parametrize("A", [np.ones((2, 2)), np.diag([1.0, 0.0])])
def test_a_pencil_singular_for_every_s_is_refused(A):
    with pytest.raises(InputError, match="singular for every s"):
        System(-A, [1, 0], [1, 0], E=A).poles()
