"""The warnings about data that cannot give a good fit."""

import numpy as np

from llcp.arrays import Floats, Ints
from llcp.errors import warn
from llcp.fitting.data import Table
from llcp.fitting.planes import design_of
from llcp.tolerances.fitting import CONSTANT_SPREAD, DEPENDENT_SPREAD, NOTABLE_BREACH

#: A breach of convexity is sought at this many samples, in mixtures of at most so many others.
SUSPECTS, WITNESSES = 8, 1000
#: The noise is estimated around at most this many samples.
NEIGHBOURHOODS = 200


def informative_columns(x: Table) -> Ints:
    """The inputs that vary, and are not monomials of earlier ones."""
    kept: list[int] = []
    centred = x.logs - x.logs.mean(axis=0)
    for k, column in enumerate(centred.T):
        earlier = centred[:, kept]
        rest = column - earlier @ np.linalg.lstsq(earlier, column)[0]
        if rest.std() > max(CONSTANT_SPREAD, DEPENDENT_SPREAD * column.std()):
            kept.append(k)
    return np.array(kept, dtype=np.intp)


def warn_of_thin_data(x: Table, y: Table, used: Ints, parameters: int) -> None:
    """Warn of too few samples for so many parameters, and of columns that tell nothing."""
    distinct = len(np.unique(x.logs, axis=0))
    if distinct < parameters or distinct <= len(x.columns):
        warn(
            f"There are too few samples: {distinct} with distinct inputs cannot determine this "
            "fit, so it may be far off between them. Add samples, or ask for fewer terms."
        )
    for k, column in enumerate(x.columns):
        if x.logs[:, k].std() <= CONSTANT_SPREAD:
            warn(
                f"The input {column.name} is constant: it is {column.low:g} in every row. The "
                "data says nothing of its effect, so the fit leaves it out."
            )
        elif k not in used and distinct > len(x.columns):
            warn(
                f"The input {column.name} is a monomial of the columns before it, so the data "
                "cannot tell their effects apart. The fit leaves it out."
            )
    if y.logs.std() <= CONSTANT_SPREAD:
        (output,) = y.columns
        warn(f"The output {output.name} is constant: it is {output.low:g} in every row.")


def warn_if_not_convex(x: Table, y: Table, used: Ints, errors: Floats) -> None:
    """Warn if a sample lies above a chord between others, by more than noise explains.

    A fit is convex, so a sample's height above a chord is at most the fit's largest error less its
    error at that sample. Only the samples that the fit falls furthest below need be tried.
    """
    if not len(used) or np.ptp(errors) <= NOTABLE_BREACH:
        return
    u, v = x.logs[:, used], y.logs[:, 0]
    design = design_of(((u - u.mean(axis=0)) / u.std(axis=0)).T)
    order = errors.argsort(kind="stable")
    # N draws of normal noise stay within about sqrt(2 log N) standard deviations of their mean.
    noise = (2 * np.sqrt(2 * np.log(len(v))) + 1) * _noise(design, errors, order)
    least = max(NOTABLE_BREACH, noise)
    suspects = [k for k in order[:SUSPECTS] if errors.max() - errors[k] > least]
    heights = [_height(design, v, k, order[-WITNESSES:]) for k in suspects]
    if heights and max(heights) > least:
        worst = suspects[np.argmax(heights)]
        warn(
            f"The data is not log-log convex: on log-log axes, {y.columns[0].name} in row "
            f"{x.rows[worst]} lies {np.expm1(max(heights)):.0%} above a chord between other rows. "
            "No kind of fit can follow that, with any number of terms. Look for outliers in "
            "fit.plot(), or fit a narrower range. If the data bends the other way throughout, fit "
            "its reciprocal."
        )


def _noise(design: Floats, errors: Floats, order: Ints) -> float:
    """The standard deviation of the errors about a plane through each few neighbouring samples."""
    count = 2 * len(design)
    squares, freedom = 0.0, 0
    for centre in order[:: -(-len(order) // NEIGHBOURHOODS)]:
        distances = ((design - design[:, [centre]]) ** 2).sum(axis=0)
        near = distances.argpartition(min(count, len(order)) - 1)[:count]
        plane, _, rank, _ = np.linalg.lstsq(design[:, near].T, errors[near])
        squares += np.sum((plane @ design[:, near] - errors[near]) ** 2)
        freedom += len(near) - int(rank)
    return float(np.sqrt(squares / max(freedom, 1)))


def _height(design: Floats, v: Floats, k: int, witnesses: Ints) -> float:
    """How far sample k is above the lowest mixture of samples that has the same inputs.

    That is v_k - min{w'v : w >= 0, Σ w_i (1, u_i) = (1, u_k)}, a linear program.
    """
    from scipy.optimize import linprog

    mixed = np.append(witnesses, k)
    lowest = linprog(v[mixed], A_eq=design[:, mixed], b_eq=design[:, k])
    return float(v[k] - lowest.fun) if lowest.success else 0.0
