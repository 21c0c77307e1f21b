"""The compiled kernel: the native method and its linear algebra, in Cython.

It only saves time. Without it, everything works through NumPy, which states the same method.
"""

import functools
import importlib
import os

#: The compiled modules that the rest of llcp calls. Each imports those that it needs.
_MODULES = ("solver", "derivative", "product")


@functools.cache
def available() -> bool:
    """Whether the kernel is in use: it was built, and ``LLCP_KERNEL=0`` does not turn it off.

    That is decided once, at the first call.
    """
    if os.environ.get("LLCP_KERNEL") == "0":
        return False
    try:
        for name in _MODULES:
            importlib.import_module(f"{__name__}.{name}")
    except ImportError:
        return False
    return True
