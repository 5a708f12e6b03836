"""Numbers in text files, with Fortran's spellings, and an error that names the line."""

import math
import re

from ..._errors import InputError

# Fortran writes D for E, and drops the letter altogether before a three-digit exponent.
_NUMBER = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:[EeDdQq]([-+]?\d+)|([-+]\d{3}))?", re.A)
#: For `str.translate`: makes the usual Fortran exponent one that NumPy reads.
PLAIN_EXPONENTS = str.maketrans("Dd", "ee")


def number(word: str, where: str) -> float:
    """The finite value that `word` spells."""
    match = _NUMBER.fullmatch(word.strip())
    if match is None:
        hint = "; write the decimal mark as a point, with spaces between numbers" * ("," in word)
        raise InputError(f"{where}: {word.strip()[:40]!r} is not a finite number{hint}")
    value = float(f"{match[1]}e{match[2] or match[3] or 0}")
    if not math.isfinite(value):
        raise InputError(f"{where}: {word.strip()[:40]!r} is too large for a float")
    return value


def counts(words: list[str], where: str) -> list[int]:
    """The whole numbers in a header."""
    for word in words:
        if not re.fullmatch(r"[-+]?[0-9]{1,30}", word):
            raise InputError(f"{where}: {word[:40]!r} is not a whole number")
    return [int(word) for word in words]
