"""Array types, the reading of users' numbers, and the size limit."""

import math
import operator
import sys
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from llcp.errors import SizeError, UnitError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]
Shape: TypeAlias = tuple[int, ...]
Axis: TypeAlias = int | tuple[int, ...] | None

if TYPE_CHECKING:

    class Value(NDArray[np.float64], float):  # type: ignore[misc]
        """A NumPy float for a scalar, and an array otherwise.

        A type checker cannot see shapes, so it is told that the value can be used as either.
        """

else:
    Value = np.float64 | Floats

#: The most entries in one expression, and the most stored numbers in one compiled problem.
SIZE_LIMIT = 50_000_000

#: The usual types of one number, which carry nothing else.
_PLAIN = frozenset({float, int, bool, np.float64, np.int64})


def check_size(count: int, what: str) -> None:
    """Refuse `count` entries if that is past the limit. Call this before allocating them."""
    if count > SIZE_LIMIT:
        raise SizeError(
            f"{what} is too large: it needs {count:,} entries, and the size limit is "
            f"{SIZE_LIMIT:,}. Split the model, or keep a constant matrix sparse."
        )


def is_sparse(value: object) -> bool:
    """Whether `value` is a SciPy sparse matrix or array."""
    return hasattr(value, "tocoo")


def as_floats(value: Any, what: str) -> Floats:
    """Read real numbers as a float64 array, without copying one that already is.

    Every number that a user gives comes through here, so nothing that it carries is lost in
    silence. A masked entry becomes NaN. A quantity must be a pure number, such as 50 percent.
    """
    if (array := plain_floats(value)) is not None:
        return array
    if (quantity := as_quantity(value)) is not None:
        if not quantity.dimensionless:
            raise UnitError(f"{what} must be a pure number, but it is in {quantity.units:~}.")
        return as_floats(quantity.m_as(""), what)
    refuse_other_units(value, what)
    if is_sparse(value):
        check_size(math.prod(value.shape), what)
        value = value.toarray()
    items = [as_floats(item, what) for item in nested_items(value)]
    try:
        array = np.asarray(items or value)
        if array.dtype.kind == "O":
            array = np.array([_as_float(item) for item in array.flat]).reshape(array.shape)
        if array.dtype.kind in "biuf":
            array = array.astype(np.float64, copy=False)
            return np.where(value.mask, np.nan, array) if is_masked(value) else array
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{what} must be a real number or a rectangular array of them: {value!r:.80}")


def plain_floats(value: Any) -> Floats | None:
    """A number, a flat list of them or an ordinary array, as floats. None for anything else."""
    kind = type(value)
    if kind is np.ndarray:
        is_plain = value.dtype.kind in "biuf"
    else:
        is_plain = kind in _PLAIN or (kind is list and _PLAIN.issuperset(map(type, value)))
    try:
        return np.asarray(value, np.float64) if is_plain else None
    except OverflowError:
        return None


def _as_float(item: Any) -> float:
    if isinstance(item, str | bytes | np.timedelta64 | np.datetime64):
        raise TypeError
    return float(item)


def nested_items(value: Any) -> list[Any]:
    """The items of a list, or the rows of an array of objects, if any may be more than a number.

    NumPy would join such items without their masks and units.
    """
    if _holds_objects(value):
        value = np.asarray(value.astype(object)).tolist()
    if isinstance(value, list | tuple) and not _PLAIN.issuperset(map(type, value)):
        return list(value)
    return []


def _holds_objects(value: Any) -> bool:
    """Whether it is an array or a table that has Python objects or a column of quantities."""
    if hasattr(type(value), "columns") and hasattr(value, "dtypes"):
        kinds = list(value.dtypes)
    else:
        kinds = [getattr(value, "dtype", None)]
    return any(getattr(kind, "kind", "") == "O" for kind in kinds)


def is_masked(value: Any) -> bool:
    """Whether `value` is an array with a masked entry."""
    return isinstance(value, np.ndarray) and bool(np.any(getattr(value, "mask", False)))


def as_quantity(value: Any) -> Any:
    """The pint quantity that a value is or holds, or else None. A unit is a quantity of one."""
    pint: Any = sys.modules.get("pint")
    if pint is None or type(value) in _PLAIN:
        return None
    if isinstance(value, pint.Quantity):
        return value
    if isinstance(value, pint.Unit):
        return 1 * value
    if hasattr(getattr(value, "dtype", None), "units"):  # a column of pint-pandas
        return getattr(value, "array", value).quantity
    if hasattr(type(value), "dims") and isinstance(getattr(value, "data", None), pint.Quantity):
        return value.data  # an array of xarray
    return None


def refuse_other_units(value: Any, what: str) -> None:
    """Refuse an array with a unit of a library other than pint, such as astropy or unyt."""
    if not isinstance(value, np.ndarray):
        return
    unit = getattr(value, "unit", getattr(value, "units", None))
    if unit is not None:
        library = type(value).__module__.partition(".")[0]
        raise UnitError(
            f"{what} is a quantity of {library}, in {str(unit) or 'no unit'}, and llcp reads only "
            "pint's. Give its numbers and its unit as pint.Quantity(numbers, unit)."
        )


def as_shape(shape: Any, what: str) -> Shape:
    """Read an integer, or a sequence of them, as a shape."""
    if isinstance(shape, tuple) and not shape:
        return ()
    if type(shape) is int and shape >= 0:
        return (shape,)
    try:
        lengths = shape if isinstance(shape, (tuple, list)) or np.ndim(shape) else (shape,)
        result = tuple(map(operator.index, lengths))
    except TypeError:
        hint = f" To name it, write name={shape!r}." if isinstance(shape, str) else ""
        raise ValueError(
            f"The shape of {what} must be an integer or a tuple of them, not {shape!r}.{hint}"
        ) from None
    if result and min(result) < 0:
        raise ValueError(f"The shape of {what} has a negative length: {result}.")
    return result


def extremes(values: Floats) -> tuple[float, float]:
    """The least and the greatest of one or more numbers. Both are NaN if any number is."""
    if values.size == 1:
        only = values.item()
        return only, only
    # These take a fifth of the time of min and max on a small array.
    return values.item(values.argmin()), values.item(values.argmax())


def unbatch(flat: Floats, shape: Shape) -> Any:
    """Give a flat array its shape. A scalar becomes a NumPy float."""
    return flat.reshape(shape)[()]


def entry_name(flat_index: int | np.intp, shape: Shape) -> str:
    """The subscript of an entry, as in ``[2, 0]``; empty for a scalar."""
    return str([int(i) for i in np.unravel_index(flat_index, shape)]) if shape else ""


def scatter(values: Floats, index: Ints, size: int) -> Floats:
    """Sum ``values[b, k]`` into ``result[b, index[k]]``."""
    batch = len(values)
    if batch != 1:
        index = (index + size * np.arange(batch)[:, None]).ravel()
    total = np.bincount(index, values.ravel(), batch * size)
    return total.astype(np.float64, copy=False).reshape(batch, size)


def ranges(starts: Ints, counts: Ints) -> Ints:
    """Concatenate ``range(start, start + count)`` over the pairs."""
    ends = counts.cumsum()
    total = int(ends[-1]) if len(ends) else 0
    check_size(total, "The rewritten model")
    result: Ints = np.arange(total) + (starts - ends + counts).repeat(counts)
    return result
