"""Builds the compiled kernel. It is optional: with no C compiler, the install still succeeds.

With LLCP_CHECKED=1 in the environment, it is built with bounds checks and AddressSanitizer.
"""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("LLCP_CHECKED") == "1"

# No flag here ties the build to one processor. Fused multiply-adds are off, since with them
# 0.1 p - 0.1 q is not 0 at p = q.
flags = [] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=off"]
if CHECKED:
    flags = ["-O1", "-g", "-fsanitize=address", "-fno-omit-frame-pointer"]

extensions = cythonize(
    [
        Extension(
            f"llcp.numerics.kernel.{source.stem}",
            [source.as_posix()],
            extra_compile_args=flags,
            extra_link_args=["-fsanitize=address"] if CHECKED else [],
        )
        for source in sorted(Path("llcp/numerics/kernel").glob("*.pyx"))
    ],
    compiler_directives={
        "language_level": 3,
        "boundscheck": CHECKED,
        "initializedcheck": CHECKED,
        "wraparound": False,
        "cdivision": True,
        "auto_pickle": False,
        "binding": False,
        "show_performance_hints": False,
    },
    force=CHECKED,
    quiet=True,
)
for extension in extensions:
    extension.optional = True

setup(ext_modules=extensions)
