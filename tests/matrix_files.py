"""Writes small matrix files the way other tools do, for the tests of the readers."""

import numpy as np
import scipy.io
import scipy.sparse

A = np.array([[-2.0, 1.0, 0.0], [0.5, -3.0, 1.0], [0.0, 0.25, -4.0]])
B = np.array([[1.0, 0.0], [0.0, 0.0], [2.0, 1.0]])
C = np.array([[1.0, 0.0, 3.0], [0.0, 2.0, 0.0]])
D = np.array([[0.5, 0.0], [0.25, 1.0]])
E = np.array([[2.0, 0.5, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 3.0]])
FIRST_ORDER = {"A": A, "B": B, "C": C, "D": D, "E": E}

MASS = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 9.0]])
STIFFNESS = np.array([[400.0, -100.0, 0.0], [-100.0, 300.0, -200.0], [0.0, -200.0, 200.0]])
DAMPING = 0.01 * STIFFNESS + 0.1 * MASS

#: A, B, C and E = 2I among other variables, laid out as Octave 7's `save` does; "|" ends a line.
OCTAVE_TEXT = """\
# Created by Octave 7.3.0
# name: A|# type: sparse matrix|# nnz: 7|# rows: 3|# columns: 3
1 1 -2|2 1 0.5|1 2 1|2 2 -3|3 2 0.25|2 3 1|3 3 -4||
# name: B|# type: int16 matrix|# ndims: 2| 3 2| 1| 0| 2| 0| 0| 1||
# name: G|# type: scalar struct|# ndims: 2| 1 1|# length: 2
# name: parts|# type: cell|# rows: 1|# columns: 1|# name: <cell-element>|# type: scalar|1||
# name: A|# type: scalar|7||
# name: f|# type: function handle|@<anonymous>|@(x) x + B|# length: 1|# name: B|# type: scalar|9||
# name: title|# type: string|# elements: 1|# length: 5|a bus||
# name: C|# type: matrix|# rows: 2|# columns: 3| 1 0 3| 0 2 0||
# name: D|# type: matrix|# rows: 0|# columns: 0||
# name: E|# type: diagonal matrix|# rows: 3|# columns: 3|2|2|2||
# name: e|# type: complex matrix|# rows: 1|# columns: 2| (-1,2) (-1,-2)||
""".replace("|", "\n")


def write_mat(path, variables, version="7"):
    if version == "7.3":
        return _write_hdf5(path, variables)
    options = {"format": "4"} if version == "4" else {"do_compression": version == "7"}
    scipy.io.savemat(path, variables, **options)
    return path


def _write_hdf5(path, variables):
    import h5py

    def put(group, name, value):
        if isinstance(value, dict):
            struct = group.create_group(name)
            struct.attrs["MATLAB_class"] = np.bytes_("struct")
            for field in value.items():
                put(struct, *field)
        elif scipy.sparse.issparse(value):
            value, node = scipy.sparse.csc_array(value), group.create_group(name)
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["jc"] = value.indptr.astype(np.uint64)
            if value.nnz:
                node["ir"], node["data"] = value.indices.astype(np.uint64), value.data
        elif np.size(value) == 0:
            group[name] = np.zeros(2, np.uint64)
            group[name].attrs["MATLAB_empty"] = np.uint8(1)
        else:
            value = np.ascontiguousarray(np.atleast_2d(value).T)
            if np.iscomplexobj(value):
                value = value.view([("real", float), ("imag", float)])
            group.create_dataset(name, data=value, compression="gzip")
            group[name].attrs["MATLAB_class"] = np.bytes_("double")

    with h5py.File(path, "w", userblock_size=512) as file:
        for variable in variables.items():
            put(file, *variable)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def write_market(folder, pattern, matrices):
    """One file for each matrix, named by `pattern` with its letter filled in."""
    for name, matrix in matrices.items():
        with open(folder / pattern.format(name), "wb") as file:
            scipy.io.mmwrite(file, matrix)


def ansys_text(title, matrix, load=None):
    """A symmetric matrix as HBMAT prints it."""
    lower = scipy.sparse.csc_array(np.tril(matrix))
    n, loads = len(matrix), [] if load is None else list(load)
    cards = [n + 1, lower.nnz, lower.nnz, len(loads)]
    lines = [
        f"{title:>9} matrix from ANSYS FULL file dumped into Harwell-Boeing format",
        "".join(f"{count:14}" for count in [sum(cards), *cards]),
        "RSA".ljust(14) + "".join(f"{count:14}" for count in [n, n, lower.nnz, 0]),
        "(I14)           (I14)           (d25.15)            (d25.15)",
        *([f"F{1:27}{n:14}"] if loads else []),
        *(f"{index + 1:14}" for index in [*lower.indptr, *lower.indices]),
        *(f"{value:25.15E}".replace("E", "D") for value in [*lower.data, *loads]),
    ]
    return "\n".join(lines) + "\n"


def write_ansys(folder, names=("K.txt", "M.txt", "C.txt"), load=None):
    titled = {"Stiffness": STIFFNESS, "Mass": MASS, "Damping": DAMPING}
    for name, (title, matrix) in zip(names, titled.items(), strict=True):
        (folder / name).write_text(ansys_text(title, matrix, load))
    mapping = "Matrix Eqn  Node  DOF\n 1  7 UX\n 2  7 UY\n 3  12 UY\n"
    (folder / names[0]).with_suffix(".mapping").write_text(mapping)


def assert_same_matrices(system, expected):
    for name, matrix in expected.items():
        found = getattr(system, name)
        found, matrix = (x.toarray() if scipy.sparse.issparse(x) else x for x in (found, matrix))
        np.testing.assert_array_equal(found, matrix, err_msg=name)
