"""llcp's own judgement of a point. A solver's word is never enough.

For y >= 0 on the inequalities and F'y + c = 0, the optimal value is at least d + g'y - φ(y). Here
φ sums y_k log(y_k / λ) over each posynomial, and y_1 log(y_1 / y_2) - y_1 over each exponential.
"""

import numpy as np

from llcp.arrays import Bools, Floats
from llcp.numerics.program import Layout, Point, Program

#: The largest `error` of an optimal point. It is in logarithms, so it is a relative error.
TOLERANCE = 1e-8


def conjugate(layout: Layout, y: Floats) -> Floats:
    """Each curved row's part of φ(y)."""
    weight = y[:, layout.first_curved :]
    share = weight / layout.spread(layout.curved_multipliers(weight))
    parts = np.where(weight == 0, 0.0, weight * np.log(np.maximum(share, 1e-300)))
    if layout.exponentials:
        first = layout.first_exponential - layout.first_curved
        parts[:, first::2] -= weight[:, first::2]
    return parts


def violation(program: Program, u: Floats) -> Floats:
    """The largest amount by which a constraint fails."""
    layout = program.layout
    f, slope = program.constraints(u)
    f[:, : layout.equalities] = np.abs(f[:, : layout.equalities])
    if layout.exponentials:
        f[:, -layout.exponentials :] /= np.maximum(
            slope[:, layout.first_exponential - layout.first_curved :: 2], 1
        )
    return np.asarray(f.max(axis=1, initial=0.0))


def error(program: Program, point: Point) -> Floats:
    """The largest of the violation, the dual residual and the duality gap. Infinite for NaN."""
    layout, (u, y) = program.layout, point
    cost = np.abs(program.c)
    residual = program.transposed_times(y) + program.c
    dual = np.abs(residual).max(axis=1, initial=0.0) / cost.max(axis=1, initial=1.0)

    # The gap is residual'u + φ(y) - y'r. Its parts are kept apart so that none hides another.
    products = y * program.rows(u)
    size = 1 + 1e-3 * cost.sum(axis=1)
    if layout.exponentials:
        size += 1e-3 * y[:, layout.first_exponential :: 2].sum(axis=1)
    products[:, layout.first_curved :] -= conjugate(layout, y)
    gap = np.maximum(
        np.abs(layout.gather(products)).sum(axis=1), np.abs(np.vecdot(residual, u)) / 100
    )
    worst = np.maximum(np.maximum(violation(program, u), dual), gap / size)
    return np.where(np.isnan(worst), np.inf, worst)


def proves_infeasible(program: Program, y: Floats) -> Bools:
    """Whether F'y = 0 and g'y - φ(y) > 0, so that adding up the constraints gives 0 > 0."""
    margin = np.vecdot(program.g, y) - conjugate(program.layout, y).sum(axis=1)
    residual = np.abs(program.transposed_times(y)).max(axis=1, initial=0.0)
    clear = margin > TOLERANCE * np.abs(y).sum(axis=1) / 10
    return clear & (residual < 1e-7 * margin)  # type: ignore[no-any-return]


def is_improving_ray(program: Program, direction: Floats) -> Bools:
    """Whether the objective falls along a direction in which no row rises."""
    rise = program.times(direction)
    rise[:, : program.layout.equalities] = np.abs(rise[:, : program.layout.equalities])
    return rise.max(axis=1, initial=0.0) < -1e-8 * np.vecdot(program.c, direction)  # type: ignore[no-any-return]
