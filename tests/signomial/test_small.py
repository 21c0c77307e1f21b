"""Signomial programs with known answers, and what is said when there is none."""

import numpy as np

import llcp as cp
from tests.helpers import close


def scalars(names):
    return [cp.Variable(name=name) for name in names]


def solved(objective, *constraints, **options):
    problem = cp.Problem(objective, constraints)
    problem.solve(local=True, **options)
    return problem


def test_a_posynomial_equality():
    x, y = scalars("xy")
    total, floor = x == y + 2, y >= 3
    problem = solved(cp.Minimize(x), total, floor)
    assert problem.status == cp.LOCALLY_OPTIMAL
    close([problem.value, x.value, y.value], [5, 5, 3], 1e-12)
    close([total.dual_value, floor.dual_value], [-1, 0.6], 1e-12)


def test_a_mean_of_sums_is_maximised():
    p = cp.Variable(2)
    problem = solved(cp.Maximize(cp.geo_mean(1 + np.array([1, 3]) * p)), cp.sum(p) <= 2)
    close(problem.value, np.sqrt(25 / 3), 1e-12)
    close(p.value, [2 / 3, 4 / 3], 1e-12)


def test_several_starts_keep_the_best():
    x = cp.Variable(bounds=(1, 4), value=3.9)
    close(solved(cp.Maximize((x - 3) ** 2)).value, 1, 1e-10)
    problem = solved(cp.Maximize((x - 3) ** 2), starts=8)
    close([problem.value, x.value], [4, 1], 1e-10)
