"""Fitting monomials to data."""

from typing import Any, NamedTuple

import numpy as np

from llcp.arrays import Floats, as_floats, entry_name
from llcp.errors import warn


class MonomialFit(NamedTuple):
    """The monomials y = c * gmatmul(A, x)."""

    c: Any
    A: Floats

    def __call__(self, x: Any) -> Any:
        """The prediction for one input, or for each row of several."""
        x, n = _positive(x, "the input"), self.A.shape[-1]
        x = x[..., None] if n == 1 and x.shape[-1:] != (1,) else x
        if x.shape[-1:] != (n,):
            raise ValueError(f"An input has {n} entries, but this has shape {x.shape}.")
        return self.c * np.exp(np.log(x) @ self.A.T)


def _positive(data: Any, name: str) -> Floats:
    array = as_floats(data, name)
    if len(bad := np.flatnonzero(~((array > 0) & np.isfinite(array)))):
        entry = name + entry_name(bad[0], array.shape)
        raise ValueError(
            f"Monomials need positive, finite data, but {entry} is {array.flat[bad[0]]:g}."
        )
    return array


def fit_monomial(inputs: Any, outputs: Any) -> MonomialFit:
    """Fit y = c * gmatmul(A, x) by least squares on the logarithms.

    Parameters
    ----------
    inputs
        Positive, with shape (N, n): one sample a row. Shape (N,) means n = 1.
    outputs
        Positive, with shape (N, m), or (N,) for one monomial.

    Returns
    -------
    The pair (c, A), with shapes (m,) and (m, n), or () and (n,). Call it to predict.

    Examples
    --------
    >>> c, A = llcp.fit_monomial([[1, 1], [2, 1], [1, 4]], [3, 12, 1.5])
    >>> print(round(c, 9), A.round(9))
    3.0 [ 2.  -0.5]
    """
    X, Y = _positive(inputs, "inputs"), _positive(outputs, "outputs")
    if X.ndim not in (1, 2) or Y.ndim not in (1, 2) or len(X) != len(Y):
        raise ValueError(
            f"inputs and outputs need one row for each sample, but have shapes "
            f"{X.shape} and {Y.shape}."
        )
    design = np.column_stack([np.ones(len(X)), np.log(X)])
    solution, _, rank, _ = np.linalg.lstsq(design, np.log(Y))
    if rank < design.shape[1]:
        warn(
            f"These {len(X)} samples determine only {rank} of a monomial's {design.shape[1]} "
            "numbers. Of the fits that are equally good, this has the smallest."
        )
    return MonomialFit(np.exp(solution[0]), np.ascontiguousarray(solution[1:].T))
