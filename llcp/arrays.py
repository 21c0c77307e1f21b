"""Array types, the reading of users' numbers, and the size limit."""

import math
import operator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from llcp.errors import SizeError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]
Shape: TypeAlias = tuple[int, ...]
Axis: TypeAlias = int | tuple[int, ...] | None

#: The most entries in one expression, and the most stored numbers in one compiled problem.
SIZE_LIMIT = 50_000_000


def check_size(count: int, what: str) -> None:
    """Refuse `count` entries if that is past the limit. Call this before allocating them."""
    if count > SIZE_LIMIT:
        raise SizeError(
            f"{what} is too large: it needs {count:,} entries, and the size limit is "
            f"{SIZE_LIMIT:,}. Split the model; or keep a constant matrix sparse, and use it only "
            "in matrix products: a * (A @ x), not (a * A) @ x."
        )


def is_sparse(value: object) -> bool:
    """Whether `value` is a SciPy sparse matrix or array."""
    return hasattr(value, "tocoo")


def as_floats(value: Any, what: str) -> Floats:
    """Read real numbers as a float64 array, without copying one that already is."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if is_sparse(value):
        check_size(math.prod(value.shape), what)
        value = value.toarray()
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(np.float64), np.nan)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            return np.array([_as_float(item) for item in array.flat]).reshape(array.shape)
        if array.dtype.kind in "biuf":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{what} must be a real number or a rectangular array of them: {value!r:.80}")


def _as_float(item: Any) -> float:
    if isinstance(item, str | bytes):
        raise TypeError
    return float(item)


def as_shape(shape: Any, what: str) -> Shape:
    """Read an integer, or a sequence of them, as a shape."""
    if isinstance(shape, tuple) and not shape:
        return ()
    try:
        lengths = shape if isinstance(shape, tuple | list) or np.ndim(shape) else (shape,)
        result = tuple(operator.index(length) for length in lengths)
    except TypeError:
        hint = f" To name it, write name={shape!r}." if isinstance(shape, str) else ""
        raise ValueError(
            f"The shape of {what} must be an integer or a tuple of them, not {shape!r}.{hint}"
        ) from None
    if any(length < 0 for length in result):
        raise ValueError(f"The shape of {what} has a negative length: {result}.")
    return result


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
