"""Pencils (A, E) of meshes and circuits, for the tests of the solvers."""

import numpy as np
import scipy.sparse as sp


def incidence(*sides):
    nodes = np.arange(np.prod(sides)).reshape(sides)
    lines = [np.moveaxis(nodes, axis, 0) for axis in range(len(sides))]
    identity = sp.eye_array(nodes.size, format="csc")
    return sp.hstack([identity[:, a[:-1].ravel()] - identity[:, a[1:].ravel()] for a in lines])


def laplacian(*sides, decades=0.5):
    N = incidence(*sides)
    siemens = 10 ** np.random.default_rng(0).uniform(-decades, decades, N.shape[1])
    return sp.csc_array(N @ sp.diags_array(siemens) @ N.T)


def rc_mesh(*sides, leak=1e-3):
    one = sp.eye_array(int(np.prod(sides)), format="csc")
    return -(laplacian(*sides) + leak * one), 1e-12 * one


def rlc_grid(*sides, ohms=0.1, sources=0):
    """Modified nodal analysis, with voltage sources on the first nodes."""
    N = incidence(*sides)
    nodes, branches = N.shape
    N = sp.hstack([N, sp.eye_array(nodes, sources)])
    G = sp.diags_array(1.0 * (np.arange(nodes) % 17 == 0))
    R = sp.diags_array(np.repeat([ohms, 0.0], [branches, sources]))
    E = sp.diags_array(np.repeat([1e-13, 1e-10, 0], [nodes, branches, sources]), format="csc")
    return -sp.block_array([[G, N], [-N.T, R]], format="csc"), E


def convection(*sides):
    A, E = rc_mesh(*sides)
    return A + 0.4 * sp.triu(A, 1), E


def rescaled(matrix, left, right):
    return sp.diags_array(left) @ matrix @ sp.diags_array(right)
