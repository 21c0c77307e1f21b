"""Holding SciPy's BLAS to one thread while a batch is solved.

Its threads would compete with the kernel's, and two of those are then slower than one. Only
OpenBLAS, which is in SciPy's wheels, is held. Any other BLAS is left as it is.
"""

import ctypes
import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Holders:
    """The batches that are being solved, of which the last puts the number of threads back."""

    lock = threading.Lock()
    count = 0
    threads = 1


def _renew_lock() -> None:
    _Holders.lock = threading.Lock()


if hasattr(os, "register_at_fork"):  # another thread may have the lock at that moment
    os.register_at_fork(after_in_child=_renew_lock)


@functools.cache
def controls() -> tuple[Any, Any] | None:
    """OpenBLAS's functions that get and set its number of threads, if they can be found."""
    from scipy.linalg import cython_blas

    for prefix in ("scipy_openblas", "openblas"):
        try:
            library = ctypes.CDLL(cython_blas.__file__)
            return library[f"{prefix}_get_num_threads"], library[f"{prefix}_set_num_threads"]
        except (AttributeError, OSError):
            continue
    return None


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Within this, every call to BLAS runs on its caller's thread."""
    if (found := controls()) is None:
        yield
        return
    get_threads, set_threads = found
    with _Holders.lock:
        if _Holders.count == 0:
            _Holders.threads = get_threads()
            set_threads(1)
        _Holders.count += 1
    try:
        yield
    finally:
        with _Holders.lock:
            _Holders.count -= 1
            if _Holders.count == 0:
                set_threads(_Holders.threads)
