"""The JAX layer."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from llcp.language.leaves import Parameter
from llcp.layers.core import Call, Core, needs, refuse_second_derivative
from llcp.problems.problem import Problem

with needs("JAX", "jax"):
    import jax
    import jax.numpy as jnp

__all__ = ["LLCPLayer"]


class LLCPLayer:
    """The solution of a problem, as a function that `grad`, `jit` and `vmap` can transform.

    The arguments and the calling convention are those of `llcp.layers.torch.LLCPLayer`.
    """

    def __init__(
        self,
        problem: Problem,
        parameters: Sequence[Parameter],
        variables: Sequence[Any],
        gp: bool = True,
        on_failure: Literal["raise", "nan"] = "raise",
        **options: Any,
    ) -> None:
        self._core = Core(problem, parameters, variables, gp, on_failure, options)

    def __call__(
        self, *values: Any, solver_args: Mapping[str, Any] | None = None
    ) -> tuple[jax.Array, ...]:
        """Solve, in float64 on the CPU. The outputs have the inputs' dtype."""
        inputs = self._core.numbers(values, jax.Array)
        call = self._core.bind([value.shape for value in inputs], solver_args)
        if any(jnp.iscomplexobj(value) for value in inputs):
            raise TypeError("The inputs of an LLCPLayer must be real, not complex.")
        given = [
            v for v in inputs if isinstance(v, jax.Array) and jnp.issubdtype(v.dtype, jnp.floating)
        ]
        dtype = jnp.result_type(float, *(given or [v for v in values if hasattr(v, "dtype")]))
        widest = jnp.result_type(float)
        outputs = _solve(call, *(jnp.asarray(value, widest) for value in inputs))
        return tuple(output.astype(dtype) for output in outputs)


def _on_host(function: Callable[..., Any], results: list[Any], *arrays: jax.Array) -> list[Any]:
    """Call a NumPy function that has no derivative."""

    def typed(*arrays: Any) -> list[Any]:
        found = function(*map(np.asarray, arrays))
        return [np.asarray(array, like.dtype) for array, like in zip(found, results, strict=True)]

    if not any(isinstance(array, jax.core.Tracer) for array in arrays):
        # Outside a callback, errors keep their own class.
        return [
            jax.device_put(array, arrays[0].devices().pop())
            if arrays[0].committed
            else jnp.asarray(array)
            for array in typed(*arrays)
        ]

    @jax.custom_jvp
    def callback(*arrays: jax.Array) -> Any:
        return jax.pure_callback(typed, results, *arrays, vmap_method="broadcast_all")

    callback.defjvp(refuse_second_derivative)
    return list(callback(*arrays))


def _forward(call: Call, *values: jax.Array) -> tuple[list[jax.Array], jax.Array]:
    # The state travels as integers, since JAX would round float64 to float32 by default.
    def solve(*values: Any) -> list[Any]:
        *outputs, state = call.solve(*values)
        return [*outputs, state.view(np.uint32)]

    dtype, front = values[0].dtype, tuple(length or 0 for length in call.batch)
    results = [jax.ShapeDtypeStruct(front + output.shape, dtype) for output in call.core.outputs]  # type: ignore[no-untyped-call]
    results.append(jax.ShapeDtypeStruct((*front, 2 * call.state_size), np.uint32))  # type: ignore[no-untyped-call]
    *outputs, state = _on_host(solve, results, *values)
    return outputs, state


def _backward(call: Call, state: jax.Array, gradients: list[jax.Array]) -> tuple[jax.Array, ...]:
    def vjp(state: Any, *gradients: Any) -> list[Any]:
        return call.vjp(np.ascontiguousarray(state).view(np.float64), *gradients)

    results = [
        jax.ShapeDtypeStruct(state.shape[:batched] + parameter.shape, gradients[0].dtype)  # type: ignore[no-untyped-call]
        for parameter, batched in zip(call.core.parameters, call.batched, strict=True)
    ]
    return tuple(_on_host(vjp, results, state, *gradients))


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _solve(call: Call, *values: jax.Array) -> list[jax.Array]:
    return _forward(call, *values)[0]


_solve.defvjp(_forward, _backward)
