"""Real geometric programs with confirmed optima. They run where the corpus is beside the checkout."""

import numpy as np
import pytest

import llcp as cp
from tests import models
from tests.helpers import close, tolerating

pytestmark = pytest.mark.skipif(not models.CORPUS, reason="the corpus is not beside the checkout")
each_problem = pytest.mark.parametrize("path", models.CORPUS, ids=lambda path: path.name[:-8])


@each_problem
@pytest.mark.parametrize(("solver", "unit_seed"), [(None, None), (None, 1), (cp.NATIVE, 2)])
def test_optimum(path, solver, unit_seed):
    m = models.from_corpus(path, unit_seed=unit_seed)
    with tolerating("The optimal value is not attained"):
        m.problem.solve(solver)
    assert m.problem.status == cp.OPTIMAL
    close(m.problem.value / m.optimum, 1.0, 1e-7)
    close(m.problem.objective.value / m.optimum, 1.0, 1e-7)
    assert max(constraint.violation().max(initial=0) for constraint in m.problem.constraints) < 1e-7


@each_problem
def test_the_objective_changes_along_the_derivative(path):
    m = models.from_corpus(path, parametrised=True)
    # Moving a single term could tear apart an equality that is written as two inequalities.
    movable = (np.bincount(m.owner)[m.owner] > 1) | (m.owner == 0)
    change = np.random.default_rng(0).standard_normal(m.c.size) * m.c.value * movable
    compiled, step = m.problem.compile(), 1e-3
    with tolerating("The optimal value is not attained", "The solution has"):
        m.problem.solve()
        below, above = (compiled.solve({m.c: m.c.value + h * change}) for h in (-step, step))
        m.c.delta = change
        m.problem.derivative()
    slope = (above.log_value - below.log_value) / (2 * step)
    roughness = abs(above.log_value - 2 * m.problem.log_value + below.log_value) / step

    cost = m.owner == 0
    terms = m.c.value[cost] * np.exp(m.F[cost] @ np.log(m.x.value))
    relative = change[cost] / m.c.value[cost] + m.F[cost] @ (m.x.delta / m.x.value)
    assert abs(terms @ relative / terms.sum() - slope) < 1e-5 + roughness / 10
    assert abs(m.problem.solution.sensitivities()[m.c] @ (change / m.c.value) - slope) < 1e-5 + roughness / 10


@pytest.mark.parametrize("name", ["turbofan_ge90", "gassolar_gas"])
def test_the_conflict_in_an_aircraft_model(name):
    m = models.from_corpus(models.CORPUS[0].with_name(f"{name}.json.gz"))
    rows = [np.flatnonzero(m.owner == k) for k in range(len(m.equal))]
    cost, *rest = (cp.sum(m.c[k] * cp.gmatmul(m.F[k], m.x)) for k in rows)
    constraints = [f == 1 if equal else f <= 1 for f, equal in zip(rest, m.equal[1:], strict=True)]
    too_good = cost <= 0.7 * m.optimum
    conflict = cp.Problem(cp.Minimize(cost), [constraints, too_good]).diagnose().conflict
    assert any(each is too_good for each in conflict)

    def status(chosen):
        with tolerating("The optimal value is not attained", "The value of"):
            return cp.Problem(cp.Minimize(1), chosen).compile().solve().status

    assert status(conflict) == cp.INFEASIBLE
    for k in np.random.default_rng(0).choice(len(conflict), 8):
        assert status(conflict[:k] + conflict[k + 1 :]) == cp.OPTIMAL
