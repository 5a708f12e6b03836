"""Limits on what a file may ask for, so that a small corrupt one cannot exhaust the machine."""

from ._errors import InputError

#: Rows or columns of a matrix. Fifty million states is past what a sparse factorisation fits in.
MAX_SIDE = 50_000_000
#: Bytes of the arrays in one file once unpacked, and of one matrix that has to be made dense.
#: This holds A and E of a dense model of 23,000 states.
MAX_ARRAY_BYTES = 8 * 2**30
#: Gzipped text may unpack to this many times its size; real netlists reach about 20.
MAX_TEXT_EXPANSION = 200
#: Below this many bytes any expansion is harmless.
SMALL_TEXT_BYTES = 32 * 2**20
#: Characters in a line: a subcircuit with a million pins on one line still fits.
MAX_LINE_LENGTH = 2**25


def check_shape(where: str, rows: int, columns: int) -> None:
    """Refuse a declared shape before anything of that size is allocated."""
    if min(rows, columns) < 0:
        raise InputError(f"{where}: the declared size, {rows} × {columns}, is negative")
    if max(rows, columns) > MAX_SIDE:
        raise InputError(
            f"{where}: the declared size, {rows} × {columns}, is past the limit of "
            f"{MAX_SIDE:,} rows or columns"
        )


def check_bytes(where: str, size: int) -> None:
    """Refuse arrays that would take `size` bytes, if that is too many."""
    if size > MAX_ARRAY_BYTES:
        raise InputError(
            f"{where} would take {size / 2**30:,.1f} GiB of memory, past the limit of "
            f"{MAX_ARRAY_BYTES / 2**30:g} GiB"
        )
