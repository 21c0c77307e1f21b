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
        return self.c * np.exp(np.log(as_floats(x, "The input")) @ self.A.T)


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
    X, Y = as_floats(inputs, "inputs"), as_floats(outputs, "outputs")
    if X.ndim not in (1, 2) or Y.ndim not in (1, 2) or len(X) != len(Y):
        raise ValueError(
            f"inputs and outputs need one row for each sample, but have shapes "
            f"{X.shape} and {Y.shape}."
        )
    for name, data in (("inputs", X), ("outputs", Y)):
        if len(bad := np.flatnonzero(~((data > 0) & np.isfinite(data)))):
            entry = name + entry_name(bad[0], data.shape)
            raise ValueError(
                f"{name} must be positive and finite, but {entry} is {data.flat[bad[0]]:g}."
            )
    design = np.column_stack([np.ones(len(X)), np.log(X)])
    solution, _, rank, _ = np.linalg.lstsq(design, np.log(Y))
    if rank < design.shape[1]:
        warn(
            f"These {len(X)} samples determine only {rank} of a monomial's {design.shape[1]} "
            "numbers. Of the fits that are equally good, this has the smallest."
        )
    return MonomialFit(np.exp(solution[0]), np.ascontiguousarray(solution[1:].T))
