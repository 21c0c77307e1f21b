"""What the layers share. It needs no framework."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import llcp as cp
from llcp.layers.core import Core
from tests import models
from tests.helpers import close, positive
from tests.layers.cases import AT, hello, rectangle


def core(problem, parameters, variables, gp=True, on_failure="raise", local=False, **options):
    return Core(problem, parameters, variables, gp, on_failure, local, options)


def call_for(layer, *values, **solver_args):
    return layer.bind([np.shape(value) for value in values], solver_args)[0]


def test_the_state_is_all_that_a_derivative_needs():
    layer = hello(core)
    *solution, state = call_for(layer, *AT).solve(*AT)
    close(solution, models.HELLO_SOLUTION)
    call_for(layer, *AT).solve(*2 * AT)
    for each in (layer, pickle.loads(pickle.dumps(layer))):
        call = call_for(each, *AT)
        close([call.vjp(state, *seed) for seed in np.eye(3)], models.HELLO_JACOBIAN)
        close([call.jvp(state, *seed) for seed in np.eye(3)], models.HELLO_JACOBIAN.T)


def test_outer_axes_with_a_shared_input():
    """The width is (span - root) / 2, with root = sqrt(span² - 4 area)."""
    areas, spans = np.array([[5.0, 8, 2], [1, 9, 12]]), np.array([6.0, 8])
    call, root = call_for(rectangle(core), areas[0], 6), np.sqrt(spans[:, None] ** 2 - 4 * areas)
    width, state = call.solve(areas, spans)
    close(width, (spans[:, None] - root) / 2)
    in_area, in_span = call.vjp(state, np.ones((2, 3)))
    close(in_area, 1 / root)
    close(in_span, np.sum(-width / root, axis=1))
    areas[1, 2] = 99
    with pytest.raises(cp.SolverError, match="batch member 1, 2 is infeasible"):
        call.solve(areas, spans)


def test_equal_calls_are_one_object_and_few_are_kept():
    layer = rectangle(core)
    assert call_for(layer, 5, 6, max_iters=90) is call_for(layer, 8, 6, max_iters=90)
    assert call_for(layer, 5, 6) is not call_for(layer, [5], 6)
    for limit in range(1, 200):
        assert call_for(layer, 5, 6, max_iters=limit).options["max_iters"] == limit
    assert len(layer._calls) < 100


def test_the_options_of_cvxpylayers_warn_once_at_most():
    with pytest.warns(cp.LLCPWarning, match="cannot call MOREAU") as caught:
        layer = rectangle(core, solver="MOREAU", solver_args={"device": "cpu"}, threads=1)
    assert len(caught) == 1 and call_for(layer, 5, 6).options["threads"] == 1
    close(call_for(layer, 5, 6).solve(5, 6)[0], 1)
    diffcp = {"solve_method": "SCS", "eps": 1e-9, "mode": "dense", "n_jobs_forward": 1}
    call = call_for(rectangle(core), 5, 6, **diffcp)
    assert call.options == {"solver": "SCS", "eps": 1e-9}
    close(call.solve(5, 6)[0], 1)


@pytest.mark.parametrize("name", ["torch", "tensorflow", "jax"])
def test_a_missing_framework_says_what_to_install(name):
    code = f"import sys; sys.modules['{name}'] = None; import llcp.layers.{name}"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert f"pip install {name}" in result.stderr


def test_a_layer_checks_its_own_arguments():
    m, a = models.hello_world(), cp.Parameter(name="unset", pos=True)
    for arguments, options, message in [
        ((m.problem, [m.a, m.a], [m.x]), {}, "a is listed twice"),
        ((m.problem, [m.a], [cp.Variable(name="w")]), {}, "has w"),
        ((m.problem, [m.a], [positive(2.0, "k") * m.x]), {}, "has k"),
        ((m.problem, [m.a], [m.x <= 1]), {}, "is not in the problem"),
        ((m.problem, [m.a], [m.x]), {"threads": 0}, "threads must be"),
        ((m.problem, [m.a], [m.x]), {"on_failure": "skip"}, "on_failure"),
        ((m.problem, [m.a], [m.x]), {"solvr": "SCS"}, "Did you mean solver"),
        ((cp.Problem(cp.Minimize(m.x * a + m.b / m.x)), [m.b], [m.x]), {}, "List unset"),
    ]:
        with pytest.raises(ValueError, match=message):
            core(*arguments, **options)
