"""How many threads there are to use, and how to keep BLAS from competing with them."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (SciPy brings its own BLAS, which must be loaded to be found)


class _SingleThreadedBlas:
    """The BLAS thread count belongs to the process: the first in sets it, the last out restores."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._before: list[int] = []

    def acquire(self) -> None:
        with self._lock:
            if self._holders == 0:
                self._before = _thread_counts()
                for library in _blas_libraries():
                    library.set_num_threads(1)
            self._holders += 1

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                for library, count in zip(_blas_libraries(), self._before, strict=True):
                    library.set_num_threads(count)

    def allowance(self) -> list[int]:
        """The user's own BLAS thread counts, whether or not they are being held at one."""
        with self._lock:
            return self._before if self._holders else _thread_counts()


_BLAS = _SingleThreadedBlas()
_ON_ONE_CORE = ContextVar("on_one_core", default=False)


@contextmanager
def small_blas() -> Iterator[None]:
    """Hold BLAS to one thread, which is faster for small dense work. Re-entrant and thread-safe."""
    _BLAS.acquire()
    try:
        yield
    finally:
        _BLAS.release()


@contextmanager
def one_core() -> Iterator[None]:
    """As `small_blas`, and this thread starts no others: for one worker among many."""
    token = _ON_ONE_CORE.set(True)
    try:
        with small_blas():
            yield
    finally:
        _ON_ONE_CORE.reset(token)


def available_threads() -> int:
    """How many threads may work at once.

    It follows the BLAS setting, so OMP_NUM_THREADS and threadpoolctl, which users and batch
    systems already set, limit this library too.
    """
    return 1 if _ON_ONE_CORE.get() else min([_cores(), *_BLAS.allowance()])


def blas_threads() -> int:
    """How many threads a library call may use now: one inside `small_blas`."""
    return min([_cores(), *_thread_counts()])


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _thread_counts() -> list[int]:
    return [library.num_threads for library in _blas_libraries()]


@cache
def _blas_libraries() -> list[Any]:
    # Finding the loaded libraries takes milliseconds; setting their thread count, microseconds.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
