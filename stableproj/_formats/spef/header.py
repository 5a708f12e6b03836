"""The part of a SPEF file before its nets: units, ground nets and the name map."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from ..._errors import InputError

CORNERS = ("min", "typ", "max")
#: The standard's units, and the neighbours that extractors also write.
UNITS = {
    "*C_UNIT": {"F": 1.0, "UF": 1e-6, "NF": 1e-9, "PF": 1e-12, "FF": 1e-15, "AF": 1e-18},
    "*R_UNIT": {"OHM": 1.0, "KOHM": 1e3},
    "*L_UNIT": {"HENRY": 1.0, "H": 1.0, "MH": 1e-3, "UH": 1e-6, "NH": 1e-9, "PH": 1e-12},
}
SECTIONS = ("*CONN", "*CAP", "*RES", "*INDUC", "*END")
#: A reference to the name map. It may be any part of a name, as in `*12:*7`.
INDEX = re.compile(r"\*(?<!\\\*)[0-9]+")

_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?")


@dataclass(frozen=True)
class Header:
    """What is needed to read any one net. It is small, since it travels to every worker."""

    path: str
    corner: str
    units: Mapping[str, float]
    delimiter: str
    grounds: frozenset[str]

    def value(self, text: str, unit: str) -> float:
        """A number or a min:typ:max triplet in SI units; ValueError says what is wrong."""
        if unit not in self.units:
            raise ValueError(f"the header has no {unit}")
        if ":" in text:
            triplet = [number(part) for part in text.split(":")]
            if len(triplet) != len(CORNERS):
                raise ValueError(f"{text!r} is neither one value nor min:typ:max")
            value = triplet[CORNERS.index(self.corner)] * self.units[unit]
        else:
            value = number(text) * self.units[unit]
        if value and not 1e-100 < abs(value) < 1e100:
            raise ValueError(f"{text!r} is out of any physical range")
        return value


def number(text: str) -> float:
    """A finite decimal number. `float` alone would also take nan, 1_000 and other scripts."""
    if _NUMBER.fullmatch(text):
        value = float(text.lower().replace("d", "e"))
        if math.isfinite(value):
            return value
    raise ValueError(f"{text!r} is not a number")


def spelled_out(text: str, names: Mapping[str, str]) -> str:
    """`text` with the indices that are in the name map replaced by their names."""
    return INDEX.sub(lambda index: names.get(index[0], index[0]), text) if names else text


def read_header(path: str, text: str, corner: str) -> tuple[Header, dict[str, str]]:
    """The header and the name map."""
    if text.lstrip()[:5].upper() != "*SPEF":
        raise InputError(f"{path} is not a SPEF file: it does not start with *SPEF")
    units: dict[str, float] = {}
    names: dict[str, str] = {}
    grounds: list[str] = []
    delimiter, section = ":", ""
    for line, content in enumerate(text.split("\n"), 1):
        fields = content.split()
        try:
            if fields and fields[0][0] == "*" and fields[0][1:2].isalpha():
                section = fields.pop(0).upper()
                if section in SECTIONS:
                    raise ValueError(f"{section} comes before any *D_NET")
                if section in UNITS:
                    units[section] = _unit(section, fields)
            if section == "*NAME_MAP":
                _add_names(names, fields)
            elif section == "*GROUND_NETS":
                grounds += fields
            elif section == "*DELIMITER" and fields:
                delimiter = fields[0]
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    ground_names = frozenset(spelled_out(name, names) for name in ("0", *grounds))
    return Header(path, corner, units, delimiter, ground_names), names


def _unit(keyword: str, fields: list[str]) -> float:
    known = UNITS[keyword]
    if len(fields) != 2 or fields[1].upper() not in known or number(fields[0]) <= 0:
        raise ValueError(
            f"{keyword} takes a positive number and one of {', '.join(known)}, "
            f"not {' '.join(fields)!r}"
        )
    return number(fields[0]) * known[fields[1].upper()]


def _add_names(names: dict[str, str], fields: list[str]) -> None:
    for at in range(0, len(fields), 2):
        index = fields[at]
        if at + 1 == len(fields) or not INDEX.fullmatch(index):
            raise ValueError(f"a name map entry is `*number name`, not {' '.join(fields)!r}")
        if names.setdefault(index, fields[at + 1]) != fields[at + 1]:
            raise ValueError(f"{index} already stands for {names[index]!r}")
