"""Reading the data of a fit: arrays, pandas objects, dicts of columns, and quantities."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from llcp.arrays import Floats, as_floats, is_sparse
from llcp.errors import warn
from llcp.language.expression import Expression
from llcp.language.quantities import in_unit, read_unit, split
from llcp.language.units import Unit, heading
from llcp.text.plain import enumeration


@dataclass(frozen=True)
class Column:
    """What a fit remembers of one column of its data."""

    name: str
    #: Its key in a DataFrame or a dict, or the name of a Series. None for a column of an array.
    key: Hashable
    unit: Unit | None
    low: float
    high: float

    @property
    def title(self) -> str:
        """The name, with the unit if there is one."""
        return heading(self.name, self.unit)


@dataclass(frozen=True)
class Table:
    """Positive, finite numbers, with one row for each sample."""

    columns: tuple[Column, ...]
    #: As the user gave it: (N,) or (N, n).
    shape: tuple[int, ...]
    #: The logarithms, always with shape (N, n).
    logs: Floats
    #: The labels of the rows: a pandas index, or 0, 1, 2...
    rows: Sequence[Any]


def is_series(data: Any) -> bool:
    """Whether this is a pandas Series. Asking so does not import pandas."""
    return hasattr(type(data), "iloc") and data.ndim == 1


def is_keyed(data: Any) -> bool:
    """Whether this is a dict or a DataFrame, whose ``items()`` are its columns."""
    return isinstance(data, Mapping) or (hasattr(type(data), "iloc") and data.ndim == 2)


def is_quantity(data: Any) -> bool:
    """Whether this is a number or an array with a unit."""
    has_unit = hasattr(data, "units") or hasattr(data, "unit")
    return has_unit and hasattr(type(data), "to") and not isinstance(data, Expression)


def read_samples(
    inputs: Any, outputs: Any, units: Mapping[Any, Any] | None = None
) -> tuple[Table, Table]:
    """Both sides of the data. `units` gives some columns a unit, by their keys."""
    if units is not None and not isinstance(units, Mapping):
        raise TypeError(f"units is a dict from column names to units, not {units!r}.")
    units = units or {}
    x, y = _read_table(inputs, "inputs", "x", units), _read_table(outputs, "outputs", "y", units)
    if len(x.logs) != len(y.logs):
        raise ValueError(
            f"inputs and outputs need one row for each sample, but have shapes "
            f"{x.shape} and {y.shape}."
        )
    _check_order(x.rows, y.rows)
    names = [column.name for column in x.columns + y.columns]
    if unknown := [repr(key) for key in units if str(key) not in names]:
        raise ValueError(
            f"units names {enumeration(unknown)}, but the columns are {enumeration(names)}."
        )
    return x, y


def _check_order(first: Sequence[Any], second: Sequence[Any]) -> None:
    """Rows are paired by position, which is wrong if pandas would pair them otherwise."""
    if isinstance(first, range) or isinstance(second, range):
        return
    if list(first) != list(second) and set(first) == set(second):
        warn(
            "inputs and outputs have the same row labels in different orders, and are paired by "
            "position. To pair them by label, pass outputs.loc[inputs.index]; to silence this, "
            "pass outputs.to_numpy()."
        )


def _read_table(data: Any, role: str, letter: str, units: Mapping[Any, Any]) -> Table:
    keyed, is_vector = _separate(data, role)
    if not keyed:
        raise ValueError(f"{role} has no columns.")
    columns, numbers = [], []
    rows: Sequence[Any] = range(0)
    for k, (key, entries) in enumerate(keyed):
        position = letter if len(keyed) == 1 else f"{letter}[{k}]"
        name = position if key is None else str(key)
        if is_series(entries):
            _check_order(rows, entries.index)
            rows = entries.index
        place = _Place(role, None if is_vector else k, key)
        values, unit = _read_column(entries, place, units.get(key, units.get(name)))
        columns.append(Column(name, key, unit, float(values.min()), float(values.max())))
        numbers.append(values)
    if len({len(values) for values in numbers}) > 1:
        lengths = [f"{c.name} has {len(v)}" for c, v in zip(columns, numbers, strict=True)]
        raise ValueError(f"The columns of {role} differ in length: {enumeration(lengths)}.")
    logs = np.log(np.column_stack(numbers))
    shape = logs.shape[:1] if is_vector else logs.shape
    return Table(tuple(columns), shape, logs, rows if len(rows) else range(len(logs)))


def _separate(data: Any, role: str) -> tuple[list[tuple[Hashable, Any]], bool]:
    """The key and the entries of each column, and whether the data is one plain vector."""
    if is_keyed(data):
        return list(data.items()), False
    if is_series(data):
        return [(data.name, data)], True
    if isinstance(data, list | tuple):
        # Columns in different units cannot share an array, so they come in a list.
        if any(is_series(item) or (is_quantity(item) and np.ndim(item)) for item in data):
            return [(item.name if is_series(item) else None, item) for item in data], False
        data = _nested(data, role)
    elif is_sparse(data):
        data = as_floats(data, role)
    elif not is_quantity(data):
        data = data if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
        if data.dtype.names:
            return [(name, data[name]) for name in data.dtype.names], False
    if np.ndim(data) == 1:
        return [(None, data)], True
    if np.ndim(data) != 2:
        raise ValueError(f"{role} needs one row for each sample, but has shape {np.shape(data)}.")
    return [(None, data[:, k]) for k in range(data.shape[1])], False


def _nested(rows: Sequence[Any], role: str) -> np.ndarray:
    """A list of numbers, or of rows, as an array of objects. NumPy would strip their units."""
    widths = [len(row) if isinstance(row, list | tuple) or np.ndim(row) else None for row in rows]
    if len(set(widths)) > 1:
        k = next(k for k, width in enumerate(widths) if width != widths[0])
        raise ValueError(f"Rows 0 and {k} of {role} differ in length.")
    if not rows or widths[0] is None:
        return np.fromiter(rows, object, len(rows))
    return np.fromiter((item for row in rows for item in row), object).reshape(len(rows), -1)


@dataclass(frozen=True)
class _Place:
    """Where a column is in the user's data, for error messages."""

    role: str
    number: int | None
    key: Hashable

    def __str__(self) -> str:
        if self.key is None and self.number is None:
            return self.role
        return f"column {self.number if self.key is None else self.key!r} of {self.role}"

    def refusal(self, entries: Any, row: int, shown: str, count: int = 1) -> ValueError:
        where = f"row {entries.index[row] if is_series(entries) else row} of {self}"
        if self.key is None:
            subscript = row if self.number is None else f"{row}, {self.number}"
            fault = f"{self.role}[{subscript}] is {shown}, in {where}"
        else:
            fault = f"{where} is {shown}"
        more = f" The column has {count} such entries." if count > 1 else ""
        return ValueError(f"A fit needs positive, finite data, but {fault}.{more}")


def _read_column(entries: Any, place: _Place, wanted: Any) -> tuple[Floats, Unit | None]:
    try:
        if wanted is None:
            values, unit = split(entries, str(place))
        else:
            unit = read_unit(wanted)
            values = in_unit(entries, unit, str(place))
    except ValueError:
        for row, item in enumerate(entries if np.iterable(entries) else ()):
            if not hasattr(item, "__float__"):
                shown = repr(str(item)) if isinstance(item, str) else f"missing ({item})"
                raise place.refusal(entries, row, shown) from None
        raise
    if values.ndim != 1 or not len(values):
        raise ValueError(f"{place} needs one number for each sample, but has shape {values.shape}.")
    if len(bad := np.flatnonzero(~((values > 0) & np.isfinite(values)))):
        shown = "nan (missing)" if np.isnan(values[bad[0]]) else f"{values[bad[0]]:g}"
        raise place.refusal(entries, bad[0], shown, len(bad))
    return values, unit
