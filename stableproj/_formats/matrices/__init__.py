"""Models given as matrices: MAT and .npz files, and Matrix Market and Harwell-Boeing sets."""

from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ..._errors import InputError
from ..._results import Reduction
from ..._system import Kind, System
from ..detect import container
from . import archives, matrix_market, saved, sets
from .assemble import assemble
from .ports import Choice, Selection


def read(
    path: Path,
    *,
    dt: float | None = None,
    kind: Kind | None = None,
    z0: ArrayLike | None = None,
    inputs: Choice = None,
    outputs: Choice = None,
    velocity: bool = False,
    variable: str | None = None,
) -> System:
    """The model in a matrix file or set; `load` documents the options."""
    packed = None if sets.is_set_name(path) else container(path)
    if packed is not None:
        found = archives.read(path, packed, variable)
    elif variable is None:
        found = sets.read(path)
    else:
        raise InputError(f"the option 'variable' applies to .mat files, not to {path}")
    given = {"dt": dt, "kind": kind, "z0": z0}
    try:
        settings = saved.settings(found)
        settings.update({name: value for name, value in given.items() if value is not None})
        return assemble(found, Selection(inputs, outputs, velocity), settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def write(model: Any, path: Path) -> None:
    """Write a System or a Reduction as .mat, .npz or a Matrix Market set."""
    if not isinstance(model, System | Reduction):
        raise InputError(f"{path} would hold matrices, and samples have none: reduce them first")
    matrices, record = saved.matrices(model), saved.record(model)
    if path.suffix.lower() == ".mat":
        archives.write_mat(path, matrices, record)
    elif path.suffix.lower() == ".npz":
        archives.write_npz(path, matrices, record)
    else:
        matrix_market.write(sets.output_files(path), matrices, record)
