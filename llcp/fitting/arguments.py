"""Reading what a fit is applied to: numbers, or a model's expressions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from llcp.arrays import Floats, as_floats, entry_name
from llcp.fitting.data import Column, is_keyed, is_quantity, is_series
from llcp.language.constants import as_expression
from llcp.language.conversion import bare, converted
from llcp.language.expression import Expression
from llcp.language.quantities import in_unit, to_pint
from llcp.text.plain import enumeration


def separate(columns: Sequence[Column], given: Sequence[Any]) -> list[Any]:
    """One item for each input of a fit, from the arguments of a call."""
    count = len(columns)
    items = _unpacked(columns, given[0]) if len(given) == 1 else list(given)
    if len(items) != count:
        names = enumeration([column.name for column in columns])
        raise ValueError(f"An input has {count} entries, {names}, but this has {len(items)}.")
    return [as_expression(item) if _holds_expressions(item) else item for item in items]


def _unpacked(columns: Sequence[Column], x: Any) -> list[Any]:
    keys = [column.key for column in columns]
    if is_keyed(x) and None in keys:
        return [item for _, item in x.items()]
    if is_keyed(x) or (is_series(x) and len(keys) > 1 and x.index.isin(keys).any()):
        if missing := [repr(key) for key in keys if key not in x]:
            raise ValueError(
                f"The fit needs {enumeration(missing)}, but this has only "
                f"{enumeration([repr(key) for key, _ in x.items()]) or 'nothing'}."
            )
        return [x[key] for key in keys]
    # Inputs in different units cannot share an array, so such lists are taken apart as they are.
    if _lists_objects(x) and (len(keys) > 1 or len(x) == 1):
        return list(x)
    if len(keys) > 1 and isinstance(x, list | tuple) and x and all(map(_lists_objects, x)):
        return [list(column) for column in zip(*x, strict=True)]
    if _holds_expressions(x):
        x = as_expression(x)
    elif is_series(x):
        return [x] if len(keys) == 1 else list(x)
    elif not is_quantity(x):
        if len(keys) == 1:  # it may be a list of quantities
            x = in_unit(x, columns[0].unit, "The input")
        else:
            x = as_floats(x, "The input")
    shape = np.shape(x) if is_quantity(x) else x.shape
    if shape[-1:] == (len(keys),):
        return [x[k] if len(shape) == 1 else x[..., k] for k in range(len(keys))]
    if len(keys) > 1:
        raise ValueError(f"An input has {len(keys)} entries, but this has shape {shape}.")
    return [x]


def _lists_objects(x: Any) -> bool:
    """Whether this is a list with an expression, a quantity or a Series in it."""
    return isinstance(x, list | tuple) and any(
        isinstance(item, Expression) or is_quantity(item) or is_series(item) for item in x
    )


def _holds_expressions(x: Any) -> bool:
    if isinstance(x, np.ndarray) and x.dtype == object:
        x = x.tolist()
    if isinstance(x, list | tuple):
        return any(map(_holds_expressions, x))
    return isinstance(x, Expression)


def has_expressions(items: Sequence[Any]) -> bool:
    """Whether a fit of these separate inputs is an expression, and not numbers."""
    return any(isinstance(item, Expression) for item in items)


def as_expressions(columns: Sequence[Column], items: Sequence[Any]) -> list[Expression]:
    """Each input in the unit of its data, and then without that unit."""
    return [
        bare(converted(as_expression(item), column.unit, f"The fit's input {column.name}"))
        for column, item in zip(columns, items, strict=True)
    ]


def as_answer(numbers: Any, outputs: Sequence[Column], items: Sequence[Any]) -> Any:
    """A fit's prediction. It is a quantity if an input is, so that its unit is not lost."""
    units = {column.unit for column in outputs}
    if len(units) > 1 or (unit := units.pop()) is None or not any(map(is_quantity, items)):
        return numbers
    return numbers * to_pint(unit)


def as_logs(columns: Sequence[Column], items: Sequence[Any]) -> Floats:
    """The logarithms of numbers in the units of the data, with the inputs along the first axis."""
    arrays = []
    for column, item in zip(columns, items, strict=True):
        values = in_unit(item, column.unit, f"The fit's input {column.name}")
        if len(bad := np.flatnonzero(~((values > 0) & np.isfinite(values)))):
            entry = f" in row {entry_name(bad[0], values.shape)[1:-1]}" if values.ndim else ""
            raise ValueError(
                f"A fit needs positive, finite inputs, but {column.name} is "
                f"{values.flat[bad[0]]:g}{entry}."
            )
        arrays.append(values)
    if len({len(array) for array in arrays if array.ndim == 1} - {1}) > 1:
        lengths = [f"{c.name} has {a.size}" for c, a in zip(columns, arrays, strict=True)]
        raise ValueError(f"The fit's inputs differ in length: {enumeration(lengths)}.")
    logs: Floats = np.log(np.broadcast_arrays(*arrays))
    return logs
