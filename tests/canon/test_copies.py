"""Copies of leaves and constraints, beside their originals."""

import copy
import pickle

import pytest

import llcp as cp
from tests.helpers import close, positive


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize("twin", [copy.copy, copy.deepcopy, pickled])
@pytest.mark.parametrize("send", [copy.deepcopy, pickled, lambda p: pickled(pickled(p))])
def test_a_copy_beside_its_original_keeps_its_own_value(twin, send):
    a, x = positive(2.0), cp.Variable()
    b, y = twin(a), twin(x)
    compiled = send(cp.Problem(cp.Minimize(x * y**2), [x >= a, y >= b]).compile())
    for values in ({a: 3, b: 5}, pickled({a: 3, b: 5})):
        solution = compiled.solve(values)
        close([solution[x], solution[y]], [3, 5])
    close(compiled.solve({a: 3}).value, 12)


def test_an_original_that_could_mean_either_copy_is_refused():
    a, x = positive(2.0), cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [x >= copy.deepcopy(a) * copy.deepcopy(a)])
    with pytest.raises(cp.ParameterError, match="not one of"):
        problem.compile().solve({a: 3})
