"""Making pint leave ``quantity * expression`` to the expression.

pint does so for the classes in its table of upcast types. Any other it wraps in a quantity. llcp
does not import pint, which may come before or after it, so it watches for that import.
"""

import sys
from typing import Any

_classes: list[type] = []


def register(cls: type) -> None:
    """Enter a class in pint's table: now, or as soon as there is one."""
    _classes.append(cls)
    if not _fill_table() and _Watcher not in sys.meta_path:
        sys.meta_path.insert(0, _Watcher)


def _fill_table() -> bool:
    """Whether pint's table exists, in which case it now has every class."""
    table = getattr(sys.modules.get("pint.compat"), "upcast_type_map", None)
    if table is not None:
        table.update({f"{cls.__module__}.{cls.__qualname__}": cls for cls in _classes})
    return table is not None


class _Watcher:
    """An import finder that finds nothing. It is asked about each of pint's modules in turn."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> None:
        if name.startswith("pint."):
            _fill_table()
