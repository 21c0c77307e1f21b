"""Fitting a posynomial, or one of its three relatives, to data."""

import numbers
from collections.abc import Mapping
from typing import Any, get_args

import numpy as np

from llcp.arrays import Floats
from llcp.fitting import checks
from llcp.fitting.data import read_samples
from llcp.fitting.descent import Points
from llcp.fitting.planes import Planes, design_of
from llcp.fitting.result import PosynomialFit
from llcp.fitting.search import Kind, best_planes
from llcp.text.plain import enumeration
from llcp.tolerances.fitting import CONSTANT_SPREAD, EXACT_ERROR, NEGLIGIBLE_SLOPE, UNUSED_SHARE


def fit_posynomial(
    inputs: Any,
    outputs: Any,
    terms: int = 3,
    kind: Kind = "posynomial",
    seed: int | None = 0,
    *,
    units: Mapping[Any, Any] | None = None,
) -> PosynomialFit:
    r"""Fit a log-log convex function to data, by least squares on the logarithms.

    .. math:: \text{minimise} \quad \sum_i (\log f(x_i) - \log y_i)^2

    With the monomials :math:`m_k = c_k x_1^{a_{k1}} \cdots x_n^{a_{kn}}`, y = f(x) is one of:

    ================  ======================================
    ``"posynomial"``  :math:`y = \sum_k m_k`
    ``"max"``         :math:`y = \max_k m_k`
    ``"softmax"``     :math:`y^\alpha = \sum_k m_k`
    ``"implicit"``    :math:`1 = \sum_k m_k / y^{\alpha_k}`
    ================  ======================================

    The error has many local minima. The result is the best of a few dozen random starts.

    Parameters
    ----------
    inputs
        Positive numbers, with one row for each sample: an array of shape (N, n) or (N,), a pandas
        DataFrame or Series, or a dict of columns. Any column may be a quantity.
    outputs
        One positive number for each sample, in any of those forms.
    terms
        The number of monomials. One that the data has no use for is left out of the result.
    kind
        The form of the function, from the table above.
    seed
        The seed of the random starts. The order of the rows does not matter.
    units
        The units of columns that hold plain numbers, by their names: ``{"speed": "km/h"}``.

    Returns
    -------
    PosynomialFit
        Call it with numbers to predict, or with expressions to use it in a model.

    Raises
    ------
    ValueError
        For an entry that is zero, negative or missing. The message gives its row and column.

    Warns
    -----
    LLCPWarning
        For too few samples, a constant or redundant column, or data that is not log-log convex.

    Examples
    --------
    >>> x = np.geomspace(0.1, 10, 30)
    >>> fit = llcp.fit_posynomial(x, 2 * x + 8 / x, terms=2)
    >>> print(fit)
    y = 2 * x + 8 * x**-1
    >>> print(round(llcp.Problem(llcp.Minimize(fit(llcp.Variable()))).solve(), 6))
    8.0
    """
    if kind not in get_args(Kind):
        kinds = enumeration([repr(each) for each in get_args(Kind)])
        raise ValueError(f"There is no kind {kind!r}. The kinds are {kinds}.")
    if isinstance(terms, bool) or not isinstance(terms, numbers.Integral) or terms < 1:
        raise ValueError(f"terms must be a whole number, and at least 1, not {terms!r}.")
    rng = np.random.default_rng(seed)
    x, y = read_samples(inputs, outputs, units)
    if len(y.columns) > 1:
        raise ValueError(
            f"fit_posynomial fits one output, but outputs has shape {y.shape}. Fit each column "
            "by itself."
        )

    used = checks.informative_columns(x)
    checks.warn_of_thin_data(x, y, used, _parameter_count(kind, terms, len(used)))
    # Sorting makes the random starts, and so the fit, the same for any order of the rows.
    order = np.lexsort([y.logs[:, 0], *x.logs.T])
    found = _fit_logs(x.logs[order][:, used].T, y.logs[order, 0], int(terms), kind, rng)
    rows = np.zeros((len(found.rows), 1 + len(x.columns)))
    rows[:, [0, *(1 + used)]] = found.rows
    # The terms are put in order of their exponents, highest first.
    planes = Planes(rows, found.sharpness).select(np.lexsort(-rows.T[::-1][:-1]))

    fit = PosynomialFit(kind, planes, x, y)
    checks.warn_if_not_convex(x, y, used, fit._errors)
    return fit


def _parameter_count(kind: Kind, terms: int, inputs: int) -> int:
    sharpnesses = {"softmax": 1, "implicit": terms}.get(kind, 0) if terms > 1 else 0
    return terms * (1 + inputs) + sharpnesses


def _fit_logs(u: Floats, v: Floats, terms: int, kind: Kind, rng: np.random.Generator) -> Planes:
    """The search works on standardised data, so that it does not depend on the units."""
    u_mean, u_spread = u.mean(axis=1), u.std(axis=1)
    v_mean, v_spread = v.mean(), v.std() if v.std() > CONSTANT_SPREAD else 1.0
    points = Points(design_of(((u.T - u_mean) / u_spread).T), (v - v_mean) / v_spread)

    planes = Planes(points.plane()[None], np.array([np.inf if kind == "max" else v_spread]))
    if terms > 1 and len(u) and points.error(planes) > EXACT_ERROR:
        planes = best_planes(points, terms, kind, v_spread, rng)
        shares = planes.join(planes.heights(points.design))[1]
        planes = planes.select(np.flatnonzero(shares.max(axis=1) > UNUSED_SHARE))

    rows = np.where(np.abs(planes.rows) > NEGLIGIBLE_SLOPE, planes.rows, 0.0)
    slopes = v_spread * rows[:, 1:] / u_spread
    offsets = v_mean + v_spread * planes.rows[:, 0] - slopes @ u_mean
    return Planes(np.column_stack([offsets, slopes]), planes.sharpness / v_spread)
