"""Structural models, M q'' + D q' + K q = B u, written in first-order form."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from stableproj_solvers.arrays import Array, Matrix, dense
from stableproj_solvers.definite import ROUND_OFF, is_semidefinite

from ..._errors import InputError
from .ports import Choice, Selection, positions
from .shapes import oriented, square

#: K counts as nonsingular if it stays semidefinite with this share of its diagonal taken away.
#: It is well above what printing 15 digits does to a rigid-body mode.
RIGID_BODY = 16 * ROUND_OFF


def second_order(
    found: dict[str, Matrix], labels: Mapping[str, int], selection: Selection, notes: list[str]
) -> tuple[Any, ...]:
    """A, B, C, D and E, with displacements and then velocities as the states."""
    if "M" not in found or "K" not in found:
        raise InputError("M or K is empty")
    found = dict(found)
    K = square("K", found["K"])
    n = K.shape[0]
    M = square("M", found["M"], n)
    name = _damping_name(found, n)
    damping = square(name, found.pop(name), n) if name else scipy.sparse.csc_array((n, n))
    term = f" + {name} q'" if name else ""
    notes.append(
        f"Read as the second-order model M q''{term} + K q = B u, "
        + (f"where {name} is the damping." if name else "with no damping.")
    )
    B = _forces(found, K, M, selection.inputs, labels, notes)
    C = _sensors(found, B, selection, labels, notes)
    if "D" in found and found["D"].shape != (len(C), B.shape[1]):
        raise InputError(f"D must be {n} × {n}, like M and K, not {found['D'].shape}")
    if "D" in found and dense(found["D"]).any():
        notes.append("D does not have the size of K, and was taken as the feedthrough.")
    A, E = _pencil(*map(_symmetric_if_nearly, (M, damping, K)))
    if isinstance(K, np.ndarray):
        A, E = dense(A), dense(E)
    return A, np.vstack([np.zeros_like(B), B]), C, found.get("D"), E


def _pencil(M: Matrix, damping: Matrix, K: Matrix) -> tuple[Matrix, Matrix]:
    """The first equation is W q' = W v, which holds for any nonsingular W.

    With W = K, xᵀEx is twice the energy and A + Aᵀ = −2 diag(0, D), so the matrices prove
    stability, and passivity from force to velocity. That needs a positive definite K.
    """
    diagonal = np.abs(K.diagonal())
    springs = scipy.sparse.diags_array(diagonal)
    is_definite = diagonal.all() and is_semidefinite(K - RIGID_BODY * springs)
    if is_definite and not (K - K.T).count_nonzero():
        W = K
    else:
        W = scipy.sparse.diags_array(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
    return scipy.sparse.block_array([[None, W], [-K, -damping]]), scipy.sparse.block_diag([W, M])


def _symmetric_if_nearly(matrix: Matrix) -> Matrix:
    """Assembly leaves the two triangles unequal in their last bits, which would hide the proof."""
    matrix = scipy.sparse.csc_array(matrix)
    skew = (matrix - matrix.T).tocoo()
    root = np.sqrt(np.abs(matrix.diagonal()))
    nearly = (np.abs(skew.data) <= ROUND_OFF * root[skew.row] * root[skew.col]).all()
    return matrix / 2 + matrix.T / 2 if nearly else matrix


def _damping_name(found: dict[str, Matrix], n: int) -> str | None:
    """Benchmarks call the damping D or E, and structural engineers call it C."""
    return next((name for name in "DEC" if name in found and found[name].shape == (n, n)), None)


def _forces(
    found: dict[str, Matrix],
    K: Matrix,
    M: Matrix,
    inputs: Choice,
    labels: Mapping[str, int],
    notes: list[str],
) -> Array:
    n = K.shape[0]
    if inputs is not None:
        return _unit_columns(positions("inputs", inputs, n, labels), n)
    if "B" in found:
        return oriented("B", found["B"], n, 0, notes)
    if "F" in found and (loads := oriented("F", found["F"], n, 0, notes)).any():
        notes.append("The input is the file's load vector (its right-hand side).")
        return loads
    with np.errstate(all="ignore"):
        softest = int(np.argmax(np.nan_to_num(M.diagonal() / K.diagonal())))
    label = next((f" ({word})" for word, number in labels.items() if number == softest + 1), "")
    notes.append(
        f"The file has no load, so the input is a unit force on equation {softest + 1}{label}, the "
        "one with the most mass for its stiffness. Choose your own with inputs= (--inputs)."
    )
    return _unit_columns([softest], n)


def _sensors(
    found: dict[str, Matrix],
    B: Array,
    selection: Selection,
    labels: Mapping[str, int],
    notes: list[str],
) -> Array:
    n = len(B)
    given: dict[str, Matrix] = {name: found[name] for name in ("C", "Cp", "Cv") if name in found}
    if selection.outputs is not None:
        rows = _unit_columns(positions("outputs", selection.outputs, n, labels), n).T
    elif not given:
        rows = B.T
        measured = "velocities" if selection.velocity else "displacements"
        notes.append(f"No outputs were given, so they are the {measured} at the inputs (C = Bᵀ).")
    elif "Cv" not in given:
        name = "Cp" if "Cp" in given else "C"
        rows = oriented(name, given[name], n, 1, notes)
    elif selection.velocity:
        raise InputError("the option 'velocity' does not apply: the file has its own Cv")
    else:
        Cv = oriented("Cv", given["Cv"], n, 1, notes)
        Cp = oriented("Cp", given.get("Cp", given.get("C", 0 * Cv)), n, 1, notes)
        if Cp.shape != Cv.shape:
            raise InputError(f"Cp has {len(Cp)} outputs, but Cv has {len(Cv)}")
        return np.hstack([Cp, Cv])
    return np.hstack([0 * rows, rows] if selection.velocity else [rows, 0 * rows])


def _unit_columns(rows: list[int], n: int) -> Array:
    columns = np.zeros((n, len(rows)))
    columns[rows, range(len(rows))] = 1.0
    return columns
