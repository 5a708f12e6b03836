"""Models with one file for each matrix: finds the files that belong together."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from ..._errors import InputError
from ..detect import head, head_or_nothing, text_matrix
from ..text import open_input
from . import harwell_boeing, matrix_market, saved
from .assemble import MATRIX_ROLES, find_roles

#: A Harwell-Boeing title has 80 characters, of up to four bytes each.
TITLE_BYTES = 320
_WORDS = {"mass": "M", "stiffness": "K", "stiff": "K", "damping": "D", "damp": "D", "rhs": "F"}
_ROLES = {role.lower(): role for role in MATRIX_ROLES} | _WORDS
_ANY_ROLE = f"(?i:{'|'.join(sorted(_ROLES, key=len, reverse=True))})"
#: A name without its extension, as (prefix, role, suffix): m.A and m_A; A_m and KMatrix; mA.
_NAMES = (
    re.compile(rf"(.*[._-]|)({_ANY_ROLE})()"),
    re.compile(rf"()({_ANY_ROLE})((?i:[._-]|matrix|\d).*)"),
    re.compile(r"(.*[a-z0-9])([A-Z])()"),
)
_EXTENSION = re.compile(r"(\.(mtx|mm|mmf|txt|dat|hb|rb|rsa|rua|matrix|mapping))?(\.gz)?$", re.I)
_ANSYS_TITLE = re.compile(r"\s*(mass|stiffness|damping)\s+matrix\s+from\s+ANSYS", re.I)


class _Member(NamedTuple):
    path: Path
    role: str
    group: tuple[str, str]


def is_set_name(path: Path) -> bool:
    """Whether `path` is no file itself, but a folder or the common stem of a set."""
    return os.path.isdir(path) or (not os.path.exists(path) and bool(_with_stem(path)))


def input_files(path: Path) -> dict[str, Path]:
    """The file for each role, of the set that `path` names or belongs to."""
    if os.path.isdir(path):
        members = _only_model(path, _members(path))
    elif not os.path.exists(path):
        members = _with_stem(path)
    else:
        members = _beside(path)
    files: dict[str, Path] = {}
    for member in members:
        other = files.setdefault(member.role, member.path)
        if other != member.path:
            raise InputError(f"both {other} and {member.path} hold {member.role}; move one away")
    if not (roles := find_roles(files)):
        raise InputError(
            f"{path}: found {', '.join(sorted(files)) or 'one matrix'}, and a model needs A and B, "
            "or M and K, in files named alike, such as model.A and model.B or A.mtx and B.mtx"
        )
    files = {role: files[role] for role in roles}
    for file in list(files.values()):
        if os.path.isfile(mapping := file.with_suffix(".mapping")):
            files["labels"] = mapping
    return files


def output_files(path: Path) -> dict[str, Path]:
    """Where each matrix goes: m.A gives m.A, m.B, ...; m.mtx gives m.A.mtx, m.B.mtx, ..."""
    if path.suffix.lower() == ".a":
        spell = str.upper if path.suffix == ".A" else str.lower
        return {name: path.with_suffix(f".{spell(name)}") for name in "ABCDE"}
    match = re.fullmatch(r"(.*[._-]|)A", path.stem)
    prefix = match[1] if match else f"{path.stem}."
    return {name: path.with_name(f"{prefix}{name}{path.suffix}") for name in "ABCDE"}


def read(path: Path) -> dict[str, Any]:
    """The matrices of a set by their roles, with any saved record and any labels of equations."""
    found: dict[str, Any] = {}
    for role, file in input_files(path).items():
        if role == "labels":
            found[role] = harwell_boeing.read_mapping(file)
        elif text_matrix(head(file)) == "harwell_boeing":
            found[role], loads = harwell_boeing.read(file)
            if loads is not None and loads.any():
                found.setdefault("F", loads)
        else:
            found[role], record = matrix_market.read(file)
            found |= {name: record[name] for name in saved.RECORD_NAMES if name in record}
    if "A" in found and not {"E", "M"} & set(found):
        found["remarks"] = ["No file for E was found beside A, so E = I was assumed."]
    return found


def _members(folder: Path) -> list[_Member]:
    """The files of a folder that are named as a matrix of a model, or titled as one by ANSYS."""
    try:
        names = sorted(entry.name for entry in os.scandir(folder) if entry.is_file())
    except (OSError, ValueError):
        return []
    members = []
    for name in names:
        stem = _EXTENSION.sub("", name, count=1)
        if name.startswith(".") or name.lower().endswith(".mapping"):
            continue
        matches = (pattern.fullmatch(stem) for pattern in _NAMES)
        match = next((each for each in matches if each and each[2].lower() in _ROLES), None)
        if match or _mentions_ansys(folder / name):
            start = head_or_nothing(folder / name)
            # model.m and model.c beside model.A are programs; a damaged model.E is still E.
            if match and match[2].islower() and not text_matrix(start):
                continue
            title = _ANSYS_TITLE.match(start)
            group = (match[1], match[3]) if match else ("", "")
            if word := title[1] if title else match and match[2]:
                members.append(_Member(folder / name, _ROLES[word.lower()], group))
    return members


def _mentions_ansys(path: Path) -> bool:
    """A cheap first look, since a folder may hold thousands of other files."""
    try:
        with open_input(path) as file:
            return b"ANSYS" in file.read(TITLE_BYTES).replace(b"\0", b"").upper()
    except InputError:
        return False


def _beside(path: Path) -> list[_Member]:
    """The members named like `path`, or all that ANSYS titled if the names say too little."""
    members = _members(path.parent)
    is_mapping = path.suffix.lower() == ".mapping"
    own = [m for m in members if (m.path.stem == path.stem if is_mapping else m.path == path)]
    if not own:
        return []
    alike = _same_kind(path, [member for member in members if member.group == own[0].group])
    titled = _titled(members)
    return titled if own[0] in titled and not _is_model(alike) else alike


def _with_stem(path: Path) -> list[_Member]:
    stem = _EXTENSION.sub("", path.name, count=1)
    members = [m for m in _members(path.parent) if m.group[0].rstrip("._-") == stem]
    return _same_kind(path, members) if stem and _is_model(members) else []


def _same_kind(path: Path, members: list[_Member]) -> list[_Member]:
    """Where roles repeat, those with the extension of `path`: m.A and m.A.mtx are two models."""

    def extension(file: Path) -> list[Any]:
        return _EXTENSION.findall(file.name.lower().removesuffix(".gz"))

    if len({member.role for member in members}) == len(members):
        return members
    return [each for each in members if extension(each.path) == extension(path)] or members


def _only_model(folder: Path, members: list[_Member]) -> list[_Member]:
    groups: dict[tuple[str, str], list[_Member]] = {}
    for member in members:
        groups.setdefault(member.group, []).append(member)
    # A lone A is no rival to a whole set: it may be A.bak.
    models = [group for group in groups.values() if _is_model(group)]
    models = [group for group in models if len(group) > 1] or models
    if len(models) > 1:
        names = ", ".join(model[0].path.name for model in models[:6])
        raise InputError(f"{folder} holds {len(models)} models; name a file of one: {names}")
    if not models and not _titled(members):
        raise InputError(
            f"{folder} is a folder with no set of Matrix Market or Harwell-Boeing files in it, "
            "such as model.A and model.B; name the file to read"
        )
    return models[0] if models else _titled(members)


def _titled(members: list[_Member]) -> list[_Member]:
    return [member for member in members if _ANSYS_TITLE.match(head_or_nothing(member.path))]


def _is_model(members: list[_Member]) -> bool:
    return bool(find_roles(member.role for member in members))
