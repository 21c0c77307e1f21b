"""The layers, against the real frameworks."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import tensorflow as tf
import torch

import llcp as cp
from llcp.layers.jax import LLCPLayer as JaxLayer
from llcp.layers.tensorflow import LLCPLayer as TensorFlowLayer
from llcp.layers.torch import LLCPLayer as TorchLayer
from tests import models
from tests.helpers import close, pooled, positive, variables


class Torch:
    Layer, tensor, sum = TorchLayer, staticmethod(torch.tensor), staticmethod(torch.sum)

    @staticmethod
    def gradient(loss, *values):
        inputs = [torch.tensor(np.array(value), requires_grad=True) for value in values]
        return torch.autograd.grad(loss(*inputs), inputs)


class TensorFlow:
    Layer, tensor, sum = TensorFlowLayer, staticmethod(tf._constant), staticmethod(tf.reduce_sum)
    wrap = staticmethod(lambda function: function)

    @classmethod
    def gradient(cls, loss, *values):
        inputs = [tf.Variable(np.array(value)) for value in values]
        with tf.GradientTape(persistent=True) as tape:
            result = cls.wrap(loss)(*inputs)
        return [tf.convert_to_tensor(each) for each in tape.gradient(result, inputs)]


class TensorFlowGraph(TensorFlow):
    wrap = staticmethod(tf.function)


class Jax:
    Layer, tensor, sum = JaxLayer, staticmethod(jnp.asarray), staticmethod(jnp.sum)
    wrap = staticmethod(lambda function: function)

    @classmethod
    def gradient(cls, loss, *values):
        return cls.wrap(jax.grad(loss, range(len(values))))(*map(jnp.asarray, values))


class JaxJit(Jax):
    wrap = staticmethod(jax.jit)


eager = pytest.mark.parametrize("framework", [Torch, TensorFlow, Jax])
every = pytest.mark.parametrize("framework", [Torch, TensorFlow, TensorFlowGraph, Jax, JaxJit])
AT = np.array([2.0, 1.0, 0.5])


@pytest.fixture(autouse=True)
def double_precision():
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


def hello(Layer, **options):
    m = models.hello_world()
    return Layer(
        m.problem, parameters=[m.a, m.b, m.c], variables=[m.x, m.y, m.z], gp=True, **options
    )


def rectangle(Layer, **options):
    (w, h), area, span = variables("w h"), positive(1.0, "area"), positive(6.0, "span")
    problem = cp.Problem(cp.Minimize(w), [w * h >= area, w + h <= span])
    return Layer(problem, [area, span], [w], **options)


@every
def test_hello_world(framework):
    layer = hello(framework.Layer)
    close(layer(*map(framework.tensor, AT)), models.HELLO_SOLUTION)
    for k, row in enumerate(models.HELLO_JACOBIAN):
        close(framework.gradient(lambda *p, k=k: layer(*p)[k], *AT), row, 1e-8)


@every
def test_structured_prediction_with_shared_and_batched_inputs(framework):
    A, c, x, y = (
        cp.Parameter((6, 4)),
        cp.Parameter(6, pos=True),
        cp.Parameter(4, pos=True),
        cp.Variable(6),
    )
    z = c * cp.gmatmul(A, x)
    layer = framework.Layer(
        cp.Problem(cp.Minimize(cp.sum(z / y + y / z)), [y[:-1] <= y[1:]]), [A, c, x], [y]
    )
    rng = np.random.default_rng(0)
    A, c, x = 0.3 * rng.standard_normal((6, 4)), rng.uniform(0.5, 2, 6), rng.lognormal(size=(20, 4))
    seed, z = rng.standard_normal((20, 6)), c * np.exp(np.log(x) @ A.T)
    found = framework.gradient(
        lambda *p: framework.sum(layer(*p)[0] * framework.tensor(seed)), A, c, x
    )
    in_log_z = np.array([s @ pooled(row)[1] * row for s, row in zip(seed, z, strict=True)])
    close(layer(A, c, x)[0], [pooled(row)[0] for row in z])
    expected = (in_log_z.T @ np.log(x), in_log_z.sum(axis=0) / c, in_log_z @ A / x)
    for gradient, exact in zip(found, expected, strict=True):
        close(gradient, exact, 1e-8)


@every
def test_two_calls_before_one_backward(framework):
    layer = rectangle(framework.Layer)
    found = framework.gradient(lambda a, b: layer(a, 6)[0] + 2 * layer(b, 6)[0], 5.0, 8.0)
    close(found, [1 / 4, 2 / 2])


@every
def test_expressions_and_the_objective_as_outputs(framework):
    x, a, b = cp.Variable(), positive(1.0), positive(9.0)
    problem = cp.Problem(cp.Minimize(a * x + b / x))
    layer = framework.Layer(problem, [a], [problem.objective, a * x, x, x])
    close(layer(4.0), [12, 6, 1.5, 1.5])
    close(framework.gradient(lambda a: sum(layer(a)), 4.0), [1.5 + 0.75 - 2 * 3 / 16])


@every
def test_a_failed_member_can_give_nan_and_no_gradient(framework):
    layer, areas = rectangle(framework.Layer, on_failure="nan"), np.array([5.0, 16, 8])
    close(layer(areas, 6)[0], [1, np.nan, 2])
    in_area, in_span = framework.gradient(lambda *p: framework.sum(layer(*p)[0] ** 2), areas, 6.0)
    close(in_area, [0.5, 0, 2])
    close(in_span, -0.5 - 4)


@eager
def test_dtypes(framework):
    layer = rectangle(framework.Layer)
    for dtype in (np.float16, np.float32, np.float64):
        for given in (framework.tensor(np.array([5, 8], dtype)), np.array([5, 8], dtype)):
            (w,) = layer(given, 6.0)
            assert np.asarray(w).dtype == dtype
            close(w, [1, 2])
    assert np.asarray(layer(framework.tensor(np.float32(5)), np.array(6.0))[0]).dtype == np.float32
    close(layer(framework.tensor(np.array([5, 8])), [6, 6])[0], [1, 2])
    (gradient,) = framework.gradient(lambda a: layer(a, 6)[0], np.float32(5))
    assert np.asarray(gradient).dtype == np.float32


@eager
def test_errors_name_the_parameter_and_the_member(framework):
    layer = rectangle(framework.Layer)
    for inputs, error, message in [
        (([5.0, 16.0], 6), cp.SolverError, "batch member 1 is infeasible"),
        ((16.0, 6), cp.SolverError, "it is infeasible"),
        (([5.0, 5.0], [6, -1]), cp.ParameterError, "span is -1 in batch member 1"),
        ((0.0, 6), cp.ParameterError, r"area is 0\."),
        ((np.ones((2, 2)), 6), cp.ParameterError, r"area has shape \(\)"),
        (([1.0, 2.0], [6, 6, 6]), cp.ParameterError, "area has 2 and span has 3"),
        ((1.0,), ValueError, "each of area and span"),
    ]:
        with pytest.raises(error, match=message):
            layer(*(framework.tensor(np.array(value)) for value in inputs))
    with pytest.raises(TypeError, match="area is a list of tensors"):
        layer([framework.tensor(5.0), framework.tensor(8.0)], 6)
    close(layer(5, 6)[0], 1)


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
        ((m.problem, [m.a], [m.x]), {"on_failure": "skip"}, "on_failure"),
        ((m.problem, [m.a], [m.x]), {"solvr": "SCS"}, "Did you mean solver"),
        ((cp.Problem(cp.Minimize(m.x * a + m.b / m.x)), [m.b], [m.x]), {}, "List unset"),
    ]:
        with pytest.raises(ValueError, match=message):
            TorchLayer(*arguments, **options)


class TestTorch:
    def inputs(self):
        values = ([2.0, 2.5], 1.0, [0.5, 0.4])
        return [torch.tensor(v, dtype=torch.float64, requires_grad=True) for v in values]

    def test_gradcheck_in_both_modes(self):
        assert torch.autograd.gradcheck(hello(TorchLayer), self.inputs(), check_forward_ad=True)

    def test_function_transforms(self):
        layer = hello(TorchLayer)
        for transform in (torch.func.jacrev, torch.func.jacfwd):
            jacobian = transform(lambda p: torch.stack(layer(*p)))
            close(
                torch.vmap(jacobian)(torch.tensor(np.array([AT, AT]))), [models.HELLO_JACOBIAN] * 2
            )

    def test_copies(self):
        layer = hello(TorchLayer)
        layer(*self.inputs())
        for twin in (copy.deepcopy(layer), pickle.loads(pickle.dumps(layer))):
            assert isinstance(twin, torch.nn.Module)
            close(Torch.gradient(lambda *p, twin=twin: twin(*p)[0], *AT), models.HELLO_JACOBIAN[0])

    def test_compiled_and_with_an_executor(self):
        with ThreadPoolExecutor(2) as pool:
            layer = torch.compile(rectangle(TorchLayer, executor=pool), backend="eager")
            close(Torch.gradient(lambda a: layer(a, 6)[0].sum(), [5.0, 8.0]), [[0.25, 0.5]])

    def test_no_derivative_work_under_no_grad(self, monkeypatch):
        monkeypatch.setattr("llcp.problems.solution_map.Derivative", None)
        with torch.no_grad():
            assert not hello(TorchLayer)(*self.inputs())[0].requires_grad

    def test_a_second_derivative_raises(self):
        a, b, c = self.inputs()
        (gradient,) = torch.autograd.grad(
            (hello(TorchLayer)(a, b, c)[0] + a**3).sum(), a, create_graph=True
        )
        with pytest.raises(RuntimeError, match="only first derivatives"):
            gradient.sum().backward()
        for outer in (torch.func.jacrev, torch.func.jacfwd):
            for inner in (torch.func.jacrev, torch.func.jacfwd):
                with pytest.raises(RuntimeError, match="only first derivatives"):
                    outer(inner(lambda a: hello(TorchLayer)(a, 1, 0.5)[0]))(torch.tensor(2.0))


class TestTensorFlow:
    def test_in_a_keras_model(self):
        """Learn the span at which the narrowest rectangle has the widths seen."""
        areas = np.linspace(2, 8, 16, dtype=np.float32)
        given = tf.keras.Input(shape=())
        ones = tf.keras.ops.ones_like(given)[:, None]
        dense = tf.keras.layers.Dense(
            1, use_bias=False, kernel_initializer=tf.keras.initializers.Constant(7.0)
        )
        (width,) = rectangle(TensorFlowLayer)(given, dense(ones)[:, 0])
        model = tf.keras.Model(given, width)
        model.compile(tf.keras.optimizers.SGD(0.8), "mse")
        model.fit(areas, 3 - np.sqrt(9 - areas), epochs=30, batch_size=16, verbose=0)
        close(dense.get_weights()[0], [[6]], 1e-3)

    def test_copies(self):
        layer = rectangle(TensorFlowLayer, on_failure="nan", trainable=False)
        for twin in (copy.deepcopy(layer), pickle.loads(pickle.dumps(layer))):
            close(twin([5, 16], 6)[0], [1, np.nan])

    def test_a_batch_of_unknown_length(self):
        layer = rectangle(TensorFlowLayer)
        traced = tf.function(
            lambda a: layer(a, 6)[0], input_signature=[tf.TensorSpec([None], tf.float64)]
        )
        close(traced([5.0, 8.0]), [1, 2])
        with pytest.raises(tf.errors.OpError, match="batch member 2 is infeasible"):
            traced([5.0, 8.0, 16.0])

    @pytest.mark.parametrize("wrap", [lambda f: f, tf.function])
    def test_a_second_derivative_raises(self, wrap):
        layer, a = rectangle(TensorFlowLayer), tf._constant(5.0)

        def second():
            with tf.GradientTape() as outer:
                outer.watch(a)
                with tf.GradientTape() as inner:
                    inner.watch(a)
                    loss = layer(a, 6)[0] + a**3
                gradient = inner.gradient(loss, a)
            return outer.gradient(gradient, a)

        with pytest.raises((RuntimeError, tf.errors.OpError), match="only first derivatives"):
            wrap(second)()


class TestJax:
    @pytest.mark.parametrize("x64", [True, False])
    def test_transformations_in_any_order(self, x64):
        jax.config.update("jax_enable_x64", x64)
        layer, areas, grad, jit, vmap = (
            rectangle(JaxLayer),
            jnp.array([5.0, 8.0]),
            jax.grad,
            jax.jit,
            jax.vmap,
        )

        def width(area):
            return layer(area, 6)[0]

        for gradient in (
            vmap(grad(width)),
            jit(vmap(grad(width))),
            vmap(jit(grad(width))),
            vmap(grad(jit(width))),
            grad(lambda a: vmap(width)(a).sum()),
            grad(lambda a: jit(vmap(width))(a).sum()),
            lambda a: jax.jacrev(width)(a).diagonal(),
            lambda a: vmap(vmap(grad(width)))(a[None])[0],
        ):
            close(gradient(areas), [0.25, 0.5], 1e-9 if x64 else 1e-6)
        shared = vmap(grad(lambda span: layer(areas, span)[0].sum()))(jnp.array([6.0, 6.0]))
        close(shared, [-1.25, -1.25], 1e-6)

    def test_a_second_derivative_raises(self):
        layer = rectangle(JaxLayer)
        for second in (lambda f: jax.grad(jax.grad(f)), jax.hessian):
            with pytest.raises(RuntimeError, match="only first derivatives"):
                second(lambda a: layer(a, 6)[0])(5.0)


class TestFitMonomial:
    def test_exact_data(self):
        rng = np.random.default_rng(0)
        c, A, x = rng.uniform(1, 2, 3), rng.standard_normal((3, 4)), rng.lognormal(size=(30, 4))
        y = c * np.exp(np.log(x) @ A.T)
        fit = cp.fit_monomial(x, y)
        close(fit.c, c)
        close(fit.A, A)
        close(fit(x), y)
        close(cp.fit_monomial([1, 2, 3], [3, 12, 27])([4, 5]), [48, 75])

    def test_bad_data(self):
        with pytest.raises(ValueError, match=r"outputs\[1\] is 0"):
            cp.fit_monomial([1, 2, 3], [1, 0, 2])
        with pytest.warns(cp.LLCPWarning, match="determine only 2"):
            cp.fit_monomial([[1, 2], [3, 4]], [1, 2])
