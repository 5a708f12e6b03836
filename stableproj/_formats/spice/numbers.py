"""SPICE numbers: 1.5e-3, 1MEG, 10uH, 4k7, 1mil, 1.5D-3."""

import math
import re
from functools import lru_cache

import numpy as np

from stableproj_solvers.arrays import Array

#: Powers of ten. "x" is HSPICE's mega, and "r" stands for the point in 2R2.
_POWERS = {"meg": 6, "t": 12, "g": 9, "x": 6, "k": 3, "r": 0, "m": -3, "u": -6, "µ": -6, "μ": -6}
_POWERS |= {"n": -9, "p": -12, "f": -15, "a": -18}
_MIL = 25.4e-6

_SCALE = "|".join(["mil", *_POWERS])
_UNIT = r"[a-zωΩ]*"
_NUMBER = re.compile(
    rf"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:[ed]([-+]?\d{{1,4}}))?({_SCALE})?{_UNIT}", re.ASCII
)
_INFIX = re.compile(rf"([-+]?\d+)({_SCALE})(\d+){_UNIT}", re.ASCII)
_COMMON_ENDINGS = [
    (f"{scale}{unit} ".encode(), f"e{_POWERS[scale]} ".encode())
    for scale in ("meg", "k", "m", "u", "n", "p", "a", "f")
    for unit in ("f", "h", "")
]


@lru_cache(maxsize=4096)
def parse_number(word: str) -> float | None:
    """The value of a lower-case word, or None if it is not a number. Units are ignored."""
    if match := _NUMBER.fullmatch(word):
        digits, exponent, scale = match.groups()
    elif match := _INFIX.fullmatch(word):
        digits, exponent, scale = f"{match[1]}.{match[3]}", None, match[2]
    else:
        return None
    value = float(f"{digits}e{int(exponent or 0) + _POWERS.get(scale, 0)}")
    return value * _MIL if scale == "mil" else value


def parse_numbers(words: list[bytes]) -> Array:
    """`parse_number` for many words at once, with NaN for those that are not numbers."""
    text = b" ".join(words) + b" "
    # Python reads 1_0 as a number, and SPICE does not.
    if b"_" not in text:
        present = set(text.translate(None, b"0123456789.+- e"))
        for ending, exponent in _COMMON_ENDINGS:
            if present.issuperset(ending[:-1].replace(b"e", b"")):
                text = text.replace(ending, exponent)
        try:
            return np.fromiter(map(float, text.split() if present else words), float, len(words))
        except ValueError:
            pass
    values = (parse_number(word.decode()) for word in words)
    return np.array([math.nan if value is None else value for value in values])
