"""The TensorFlow layer."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from llcp.language.leaves import Parameter
from llcp.layers.core import Call, Core, needs, refuse_second_derivative
from llcp.problems.problem import Problem

with needs("TensorFlow", "tensorflow"):
    import tensorflow as tf

__all__ = ["LLCPLayer"]


class _Tensorlike(type):
    def __instancecheck__(cls, value: Any) -> bool:
        return tf.is_tensor(value) or type(value).__module__.startswith("keras")


class _Tensor(metaclass=_Tensorlike):
    """Stands for TensorFlow's tensors and variables, and Keras's."""


class LLCPLayer(tf.keras.layers.Layer):  # type: ignore[misc]
    """The solution of a problem, as a Keras layer. It also runs eagerly and in `tf.function`.

    The arguments and the calling convention are those of `llcp.layers.torch.LLCPLayer`. `name` is
    Keras's.
    """

    def __init__(
        self,
        problem: Problem,
        parameters: Sequence[Parameter],
        variables: Sequence[Any],
        gp: bool = True,
        on_failure: Literal["raise", "nan"] = "raise",
        name: str | None = None,
        **options: Any,
    ) -> None:
        keras = {key: options.pop(key) for key in ("dtype", "trainable") if key in options}
        super().__init__(name=name, autocast=False, **keras)
        self._core = Core(problem, parameters, variables, gp, on_failure, options)
        self.supports_jit = False  # XLA cannot call back into Python
        self.built = True

    def __reduce__(self) -> tuple[Any, ...]:
        core = self._core
        rebuild = functools.partial(
            LLCPLayer, name=self.name, on_failure=core.on_failure, **core.options
        )
        return rebuild, (core.problem, core.parameters, core.outputs)

    def __call__(
        self, *values: Any, solver_args: Mapping[str, Any] | None = None, **keras: Any
    ) -> Any:
        """Solve, in float64 on the CPU. The outputs have the inputs' dtype."""
        inputs = self._core.numbers(values, _Tensor)
        if any(getattr(value.shape, "rank", 0) is None for value in inputs):
            raise ValueError("The rank of each input must be known. Set it with tf.ensure_shape.")
        self._core.bind([tuple(value.shape) for value in inputs], solver_args)
        given = [v for v in inputs if isinstance(v, _Tensor)]
        dtypes = [tf.as_dtype(v.dtype) for v in given]  # type: ignore[attr-defined]
        if any(dtype.is_complex for dtype in dtypes):
            raise TypeError("The inputs of an LLCPLayer must be real, not complex.")
        floats = [dtype for dtype in dtypes if dtype.is_floating] or [
            tf.as_dtype(v.dtype)
            for v, raw in zip(inputs, values, strict=False)
            if hasattr(raw, "dtype") and not isinstance(v, _Tensor)
        ]
        dtype = max(floats or [tf.float64], key=lambda each: each.size)
        tensors = [v if isinstance(v, _Tensor) else tf._constant(v, tf.float64) for v in inputs]
        keras = {"output_dtype": dtype.name, "solver_args": solver_args, **keras}
        return super().__call__(*tensors, **keras)

    def call(self, *values: Any, output_dtype: str, solver_args: Any = None) -> tuple[Any, ...]:
        """What Keras calls, with tensors only."""
        tensors = [tf.cast(tf.convert_to_tensor(value), tf.float64) for value in values]
        call = self._core.bind([tuple(tensor.shape) for tensor in tensors], solver_args)
        return tuple(tf.cast(output, output_dtype) for output in _solve(call, tensors))


def _on_host(function: Callable[..., Any], shapes: list[Any], tensors: Sequence[Any]) -> list[Any]:
    """Call a NumPy function. When eager, it is called directly, so errors keep their own class."""
    if tf.executing_eagerly():
        return [
            tf._constant(result, tf.float64) for result in function(*(t.numpy() for t in tensors))
        ]
    results = tf.numpy_function(
        lambda *a: function(*a), tensors, [tf.float64] * len(shapes), stateful=False
    )
    results = results if isinstance(results, list) else [results]
    return [tf.ensure_shape(result, shape) for result, shape in zip(results, shapes, strict=True)]


def _solve(call: Call, values: list[Any]) -> list[Any]:
    input_shapes = [value.shape for value in values]
    shapes = [call.batch + output.shape for output in call.core.outputs]

    @tf.custom_gradient  # type: ignore[untyped-decorator]
    def forward(*values: Any) -> Any:
        *outputs, state = _on_host(call.solve, [*shapes, (*call.batch, call.state_size)], values)

        # The inputs go in too, so that a second derivative has to pass through here.
        @tf.custom_gradient  # type: ignore[untyped-decorator]
        def backward(*tensors: Any) -> Any:
            def refuse(*gradients: Any) -> list[Any]:
                return _on_host(refuse_second_derivative, [t.shape for t in tensors], gradients)

            return _on_host(call.vjp, input_shapes, [state, *tensors[len(values) :]]), refuse

        def gradient(*gradients: Any) -> Any:
            pairs = zip(gradients, outputs, strict=True)
            dense = [
                tf.zeros_like(like) if g is None else tf.convert_to_tensor(g) for g, like in pairs
            ]
            return backward(*values, *dense)

        return outputs, gradient

    return list(forward(*values))
