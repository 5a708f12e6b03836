"""Picks the model out of a file of named variables, which may be someone's whole workspace."""

import math
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse

from ..._errors import InputError
from . import saved
from .arrays import SAVE_THE_MATRICES, Contents, NotNumeric, Struct
from .assemble import find_roles

#: Names shown in a message.
LISTED = 12


def model(contents: Contents, variable: str | None) -> dict[str, Any]:
    """The variables that make up the model, by their roles, and any record saved with them."""
    contents = _holder(contents, variable)
    found = {}
    if saved.VERSION_NAME in contents:
        # First, since a newer format may have other variables altogether.
        saved.check_version(contents[saved.VERSION_NAME]())
        found = {name: contents[name]() for name in saved.RECORD_NAMES if name in contents}
    roles = _matrix_roles(contents) or find_roles(contents)
    if not roles:
        raise InputError(
            f"there is no A, nor M and K, nor G and C; it holds {_listed(contents)}. "
            + SAVE_THE_MATRICES
        )
    doubtful = _doubtful(roles)
    found |= {role: contents[name]() for role, name in roles.items() if role not in doubtful}
    states = max(_shape(found[next(iter(roles))]), default=0)
    remarks = []
    for role in doubtful:
        if _fits(role, value := _numeric(contents, roles[role]), states, found):
            found[role] = value
            if roles[role] != role:
                remarks.append(f"The file's {roles[role]} was taken as {role}.")
    return found | {"remarks": remarks}


def _holder(contents: Contents, variable: str | None) -> Contents:
    """The file's top level, or the struct that the model is in."""
    structs = {name: read for name, read in contents.items() if isinstance(read, Struct)}
    if variable is not None:
        if not isinstance(variable, str) or variable not in structs:
            raise InputError(f"there is no struct {variable!r}; it holds {_listed(contents)}")
        return _fields(structs[variable])
    contents = _cached(contents)
    # A saved record comes with its model, in a format that may be too new to look into.
    if saved.VERSION_NAME in contents or _matrix_roles(contents):
        return contents
    models = {name: fields for name, read in structs.items() if find_roles(fields := _fields(read))}
    large = {name: fields for name, fields in models.items() if _matrix_roles(fields)}
    models = large if large or find_roles(contents) else models
    if len(models) > 1:
        raise InputError(f"there are models in {_listed(models)}; pick one with variable=")
    return next(iter(models.values()), contents)


def _fields(struct: Struct) -> Contents:
    """The SuiteSparse collection calls the main matrix A, even a K, and keeps the rest in aux."""
    fields = struct()
    if "A" in fields and isinstance(aux := fields.get("aux"), Struct):
        others = aux()
        fields = (fields if "M" not in others else {"K": fields["A"]}) | others
    return _cached(fields)


def _cached(contents: Contents) -> Contents:
    return {name: cache(read) for name, read in contents.items()}


def _matrix_roles(contents: Contents) -> dict[str, str]:
    """As `find_roles`, but not led by a lone number, which may be an area A or a mass M."""
    names = set(contents)
    while roles := find_roles(names):
        main = next(iter(roles.values()))
        if _size(_numeric(contents, main)) > 1:
            break
        names.remove(main)
    return roles


def _doubtful(roles: dict[str, str]) -> list[str]:
    """Roles whose names scripts also use for other things, such as G = ss(...) or e = eig(A)."""
    main, *others = roles
    others = others if main == "A" else others[1:]  # K belongs with M, and C with G
    is_mixed = roles[main].isupper() and roles.get("B") != "b"
    aside = ("M", "G", "dt", "Ts") if main == "A" else ()
    return [role for role in others if role in aside or (is_mixed and roles[role].islower())]


def _fits(role: str, value: Any, states: int, found: dict[str, Any]) -> bool:
    if not (shape := _shape(value)):
        return False
    if role in ("dt", "Ts"):
        return shape == (1, 1)
    if role == "D":
        inputs, outputs = (_size(found.get(name, found.get("B"))) for name in "BC")
        return shape == (states, states) or _size(value) * states**2 == inputs * outputs
    return shape == (states, states) if role in ("E", "M") else states in shape


def _numeric(contents: Contents, name: str) -> Any:
    try:
        return contents[name]()
    except NotNumeric:
        return None


def _shape(value: Any) -> tuple[int, ...]:
    """Rows and columns, or nothing for what is no matrix."""
    is_array = isinstance(value, np.ndarray) or scipy.sparse.issparse(value)
    if not is_array or value.dtype.kind not in "biufc" or value.ndim > 2:
        return ()
    return (1, 1, *value.shape)[-2:]


def _size(value: Any) -> int:
    return math.prod(_shape(value) or [0])


def _listed(names: Iterable[str]) -> str:
    shown = [repr(name) for name in names if name]
    return ", ".join(shown[:LISTED]) + (", ..." if len(shown) > LISTED else "") or "nothing"
