"""Files of named arrays, .mat and .npz: opens each kind, and writes them."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse

from stableproj_solvers.arrays import Array, Matrix, dense

from ..._errors import InputError
from ..._limits import check_bytes, check_shape
from ..atomic import atomic_write
from ..detect import Container
from ..text import open_input
from . import mat5, mat73, octave, workspace
from .arrays import Contents, check_dense, from_columns

#: A sparse model with more states than this stays sparse in a .mat file: dense, A would pass 32 MB.
MAX_DENSE_ORDER = 2000
#: A variable in a MAT file before version 7.3 must be smaller than this.
MAX_MAT_BYTES = 2**31
SPARSE_PARTS = ("shape", "indptr", "indices", "data")


def read(path: Path, container: Container, variable: str | None) -> dict[str, Any]:
    """The variables that make up the model, by their roles, and any record saved with them."""
    with open_input(path) as file:
        try:
            with warnings.catch_warnings(), _opened(path, file, container) as contents:
                warnings.simplefilter("ignore")
                return workspace.model(contents, variable)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        except MemoryError:
            raise
        except Exception as error:
            # zipfile, zlib, NumPy, SciPy and h5py each have many errors of their own for bad bytes.
            raise InputError(f"{path} is damaged or cut short: {error}") from error


def write_mat(path: Path, matrices: dict[str, Matrix], record: dict[str, Any]) -> None:
    """A MAT file that MATLAB, Octave and `scipy.io.loadmat` open."""
    from scipy.io import savemat

    if matrices["A"].shape[0] <= MAX_DENSE_ORDER:
        matrices = {name: dense(matrix) for name, matrix in matrices.items()}
    for name, matrix in matrices.items():
        if (12 if scipy.sparse.issparse(matrix) else 8) * matrix.size >= MAX_MAT_BYTES:
            raise InputError(f"{name} is past the 2 GiB limit of a MAT variable; save as .npz")
    with atomic_write(path, "wb") as file:
        savemat(file, matrices | record, do_compression=True)


def write_npz(path: Path, matrices: dict[str, Matrix], record: dict[str, Any]) -> None:
    """A NumPy archive with no pickles in it: a sparse matrix goes in as its compressed columns."""
    arrays = dict(record)
    for name, matrix in matrices.items():
        if scipy.sparse.issparse(matrix):
            arrays |= {f"{name}_{part}": getattr(matrix, part) for part in SPARSE_PARTS}
        else:
            arrays[name] = matrix
    with atomic_write(path, "wb") as file:
        np.savez(file, **arrays)


@contextmanager
def _opened(path: Path, file: IO[bytes], container: Container) -> Iterator[Contents]:
    if container == "octave":
        yield octave.contents(path)
    elif container == "mat73":
        with mat73.opened(file) as contents:
            yield contents
    elif container == "npz":
        with zipfile.ZipFile(file) as archive:
            yield _npz_contents(archive)
    else:
        yield mat5.contents(file) if container == "mat5" else _mat4_contents(file)


def _mat4_contents(file: IO[bytes]) -> Contents:
    """Version 4, which SciPy reads in plain Python and which is never packed."""
    from scipy.io import loadmat, whosmat

    def read(name: str, shape: tuple[int, ...], kind: str) -> Any:
        if kind == "sparse":
            check_shape(name, *shape)
        else:
            check_dense(name, shape)
        return loadmat(file, variable_names=[name], spmatrix=False)[name]

    return {entry[0]: partial(read, *entry) for entry in whosmat(file)}


def _npz_contents(archive: zipfile.ZipFile) -> Contents:
    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    found: Contents = {name: partial(_npy, archive, name) for name in names}

    def sparse(name: str) -> Matrix:
        return from_columns(name, *(found[f"{name}_{part}"]() for part in SPARSE_PARTS))

    stems = [name.removesuffix("_indptr") for name in names if name.endswith("_indptr")]
    return found | {name: partial(sparse, name) for name in stems}


def _npy(archive: zipfile.ZipFile, name: str) -> Array:
    npy = np.lib.format
    with archive.open(f"{name}.npy") as file:
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise InputError(
                f"{name} is a pickled object, which is never loaded; save it as a dense array, "
                "or write the file with stableproj.save"
            )
        check_dense(name, shape)
        check_bytes(name, math.prod(shape) * dtype.itemsize)
        if math.prod(shape) * dtype.itemsize > archive.getinfo(f"{name}.npy").file_size:
            raise EOFError(f"{name} holds less than its declared size, {shape}")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)
