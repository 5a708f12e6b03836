"""Splits a netlist file into statements.

Nearly every line of a large extraction is `name node node number`. Those lines are found and
converted a block at a time with NumPy, and only the others are read one by one.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from stableproj_solvers.arrays import Array

from ..._errors import InputError
from .cards import Card, uncommented
from .numbers import parse_numbers
from .symbols import MAX_PACKED, Symbols, packed

#: Comments that carry meaning: DSPF's, and those in our own exports.
ANNOTATIONS = ("*|", "* stableproj ")

_SPACES = b" \t\n\r\v\f"
_SPECIAL = b"=(){}'\",;?" + bytes(set(range(32)) - set(_SPACES))
#: Each byte as 0 for a space, 1 for part of a plain word, 2 for what needs the full parser.
_CLASSES = bytes(0 if byte in _SPACES else 1 + (byte in _SPECIAL) for byte in range(256))
_ENCRYPTED = re.compile(
    rb"^[ \t]*(\$cdnencstart|\*+ ?\$encrypted_lib|\* ltspice encrypted|\.prot\w* +\w*lib)", re.M
)


def _among(letters: bytes) -> Array:
    return np.isin(np.arange(256), list(letters))


_PLAIN, _TRAILER, _NO_NAME = _among(b"rclk"), _among(b"$;"), _among(b"$/")
_REMARK = _among(b"*$;")


class Plain(NamedTuple):
    """R, C, L and K lines of four words. `rows` are their places in `block`."""

    letters: Array
    links: Array
    values: Array
    rows: Array
    block: Card

    def part(self, start: int, stop: int) -> "Plain":
        """A run of these lines."""
        return Plain._make([*(column[start:stop] for column in self[:4]), self.block])

    def cards(self, chosen: Array | slice = slice(None)) -> list[Card]:
        """The lines as they were written."""
        lines, (_, file, first) = self.block.text.split("\n"), self.block
        return [Card(uncommented(lines[i]), file, first + i) for i in self.rows[chosen].tolist()]

    def names(self, chosen: Array) -> list[str]:
        """The lower-case names of some of the elements."""
        lines = self.block.text.lower().split("\n")
        return [lines[row].split(None, 1)[0] for row in self.rows[chosen].tolist()]


def scan(blocks: Iterable[str], file: str, symbols: Symbols) -> Iterator[Card | Plain]:
    """The statements of a file. Elements keep their place among the directives, not each other."""
    first, start, carried = 1, 0, False
    pending: list[str] = []
    # Annotations wait for the statement before them, which a later line may still continue.
    held: list[Card] = []
    for block in blocks:
        plain, others, count = _sort_lines(Card(block, file, first), symbols)
        done = 0
        for row, line in others:
            line = line.strip()
            if line.startswith("*"):
                if line.startswith(ANNOTATIONS):
                    held.append(Card(line, file, first + row))
                continue
            if not (line := uncommented(line)):
                continue
            if carried or line[0] == "+":
                if not pending:
                    raise InputError(f"{file}, line {first + row}: '+' continues no statement")
                line = "+ " + line if carried else line
            else:
                yield from _finished(pending, file, start, held)
                start = first + row
                if line[0] == "." and (stop := int(np.searchsorted(plain.rows, row))) > done:
                    yield plain.part(done, stop)
                    done = stop
            carried = line.endswith((" \\", "\\\\"))
            pending.append(line.rstrip("\\") if carried else line)
        if done < len(plain.rows):
            yield plain.part(done, len(plain.rows))
        first += count
    yield from _finished(pending, file, start, held)


def _finished(pending: list[str], file: str, line: int, held: list[Card]) -> list[Card]:
    """The statement gathered so far and the annotations after it. Both lists are emptied."""
    text = "\n".join(pending)
    cards = [Card(text, file, line), *held] if text.strip() else held.copy()
    pending.clear()
    held.clear()
    return cards


def _sort_lines(block: Card, symbols: Symbols) -> tuple[Plain, list[tuple[int, str]], int]:
    """The plain lines, the other lines that are not blank or comments, and the number of lines."""
    text = block.text.encode("ascii", "replace").lower()
    data = b"\n" + text + b"\n" + b" " * (MAX_PACKED + 8)
    raw = np.frombuffer(data, np.uint8)
    classes = data.translate(_CLASSES)
    filled = np.frombuffer(classes, np.uint8) > 0
    edges = np.flatnonzero(filled[1:] != filled[:-1]) + 1
    starts, lengths = edges[::2].copy(), edges[1::2] - edges[::2]
    bounds = np.flatnonzero(raw == ord("\n"))
    offsets = np.searchsorted(starts, bounds)
    rows = np.flatnonzero(np.diff(offsets))
    heads, sizes = offsets[rows], np.diff(offsets)[rows]
    initials = np.append(raw.take(starts), np.zeros(4, np.uint8))
    letters = initials[heads]
    if not _PLAIN.take(letters).all():
        _refuse_encrypted(data, block)

    simple = _PLAIN[letters] & ((sizes == 4) | (sizes > 4) & _TRAILER[initials[heads + 4]])
    odd = _NO_NAME.take(initials)
    odd[:-4] |= lengths > MAX_PACKED
    if b"\2" in classes:
        special = np.flatnonzero(np.frombuffer(classes, np.uint8) == 2)
        odd[np.searchsorted(starts, special, "right") - 1] = True
    simple &= ~(odd[heads] | odd[heads + 1] | odd[heads + 2] | odd[heads + 3])
    _unmark_continued(simple, letters, rows, raw, bounds, data)

    chosen = np.flatnonzero(simple)
    at = heads[chosen] + 3
    values = parse_numbers(packed(data, starts[at], lengths[at]).view(np.uint8), lengths[at])
    simple[chosen] = finite = np.isfinite(values)
    at = (heads[simple, None] + np.array([1, 2])).ravel()
    links = symbols.defer(packed(data, starts[at], lengths[at])).reshape(-1, 2)
    plain = Plain(letters[simple], links, values[finite], rows[simple], block)

    second, third = (raw[starts[heads] + step] for step in (1, 2))
    marked = (second == ord("|")) | (second == ord(" ")) & (third == ord("s"))
    rest = rows[~simple & (~_REMARK[letters] | marked)]
    spans = zip(rest.tolist(), bounds[rest].tolist(), bounds[rest + 1].tolist(), strict=True)
    return plain, [(row, block.text[a : b - 1]) for row, a, b in spans], len(bounds) - 1


def _unmark_continued(
    simple: Array, letters: Array, rows: Array, raw: Array, bounds: Array, data: bytes
) -> None:
    """Leave to the full parser each line that another may continue, or that continues one.

    That includes the first and last statements of the block, whose neighbours are not in it.
    """
    real = np.flatnonzero(~_REMARK[letters] & (letters != ord("/")))
    # A line that starts outside ASCII may be blank, or a "+" after a non-breaking space.
    following = letters[real[1:]]
    simple[real[:-1][(following == ord("+")) | (following == ord("?"))]] = False
    simple[real[-1:]] = simple[real[:1]] = False
    if b"\\" in data:
        slashes = np.flatnonzero((raw[:-1] == ord("\\")) & (raw[1:] <= ord(" ")))
        ended = np.isin(rows[real], np.searchsorted(bounds, slashes) - 1)
        simple[real[1:][ended[:-1]]] = False


def _refuse_encrypted(data: bytes, block: Card) -> None:
    if (b"enc" in data or b".prot" in data) and (match := _ENCRYPTED.search(data)):
        line = block.line + data.count(b"\n", 1, match.start())
        raise InputError(
            f"{block.file}, line {line}: the library is encrypted, so only its own simulator can "
            "read it; ask its vendor for a plain netlist or for S-parameters"
        )
