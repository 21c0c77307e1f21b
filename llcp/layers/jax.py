"""The JAX layer."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from llcp.arrays import Floats, Shape
from llcp.language.leaves import Parameter
from llcp.layers.call import Call
from llcp.layers.core import (
    Core,
    OnFailure,
    Wanted,
    needs,
    refuse_complex,
    refuse_second_derivative,
)
from llcp.problems.problem import Problem

with needs("JAX", "jax"):
    import jax
    import jax.numpy as jnp

__all__ = ["LLCPLayer"]


class LLCPLayer:
    r"""The solution of a problem, as a function that ``grad``, ``jit`` and ``vmap`` can transform.

    For the parameters' values :math:`\alpha`, the layer gives the solution
    :math:`x^\star(\alpha)`. Its backward pass applies the transpose of
    :math:`\mathsf{D} x^\star(\alpha)`, which comes from the optimality conditions and not from the
    solver's steps. There is no forward mode.

    Parameters
    ----------
    problem
        The problem. Its own variables and parameters are never changed.
    parameters
        The inputs, in order. A parameter left out has its ``.value`` at the time of each call.
    variables
        The outputs, in order: variables, expressions of them, the objective, or constraints,
        which stand for their duals.
    gp, on_failure, local, **options
        As for `llcp.layers.torch.LLCPLayer`.

    Examples
    --------
    >>> import jax
    >>> from llcp.layers.jax import LLCPLayer
    >>> x, a = llcp.Variable(), llcp.Parameter(pos=True)
    >>> layer = LLCPLayer(llcp.Problem(llcp.Minimize(x + a / x)), [a], [x])
    >>> root, slope = jax.value_and_grad(lambda value: layer(value)[0])(4.0)
    >>> print(f"{root:.6f} {slope:.6f}")
    2.000000 0.250000
    """

    def __init__(
        self,
        problem: Problem,
        parameters: Sequence[Parameter],
        variables: Sequence[Wanted],
        gp: bool | None = None,
        on_failure: OnFailure = "raise",
        *,
        local: bool = False,
        **options: Any,
    ) -> None:
        self._core = Core(problem, parameters, variables, gp, on_failure, local, options)

    def __call__(
        self, *values: Any, solver_args: Mapping[str, Any] | None = None
    ) -> tuple[jax.Array, ...]:
        """Solve, in float64 on the CPU.

        Parameters
        ----------
        *values
            An array or a number for each parameter. One with an extra axis, in front, is a batch;
            the others are shared by its members.
        solver_args
            Options for this call, on top of the layer's.

        Returns
        -------
        tuple of jax.Array
            One for each output, with the inputs' dtype.
        """
        inputs = self._core.read(values, _is_array)
        call, _ = self._core.bind([value.shape for value in inputs.values], solver_args)
        given = [value for value in inputs.values if _is_array(value)]
        if any(jnp.iscomplexobj(value) for value in given):
            refuse_complex()
        floating = [value for value in given if jnp.issubdtype(value.dtype, jnp.floating)]
        dtype = jnp.result_type(float, *(floating or [np.dtype(inputs.dtype)]))
        widest = jnp.result_type(float)
        outputs = _solve(call, *(jnp.asarray(value, widest) for value in inputs.values))
        return tuple(output.astype(dtype) for output in outputs)


def _is_array(value: Any) -> bool:
    return isinstance(value, jax.Array)


def _forward(call: Call, *values: jax.Array) -> tuple[list[jax.Array], jax.Array]:
    batch = values[call.batched.index(True)].shape[:1] if any(call.batched) else ()
    dtype = values[0].dtype
    results = [(batch + output.shape, dtype) for output in call.core.outputs]
    results.append(((*batch, call.state_size), _STATE))
    *outputs, state = _on_host(call.solve, values, results)
    return outputs, state


def _backward(call: Call, state: jax.Array, gradients: list[jax.Array]) -> tuple[jax.Array, ...]:
    results = []
    for parameter, batched in zip(call.core.parameters, call.batched, strict=True):
        batch = state.shape[:1] if batched else ()
        results.append((batch + parameter.shape, gradients[0].dtype))
    return tuple(_on_host(call.vjp, [state, *gradients], results))


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _solve(call: Call, *values: jax.Array) -> list[jax.Array]:
    return _forward(call, *values)[0]


_solve.defvjp(_forward, _backward)

# JAX rounds float64 to float32 unless x64 is enabled in the current thread, and XLA may run a
# callback on any thread. So a float64 crosses to and from the host as a last axis of two 32-bit
# words. The state, which must never be rounded, stays in that form.
_STATE = np.dtype(np.uint32)


def _to_host(array: Any) -> Floats:
    if array.dtype == np.uint32:
        return np.ascontiguousarray(array).view(np.float64)[..., 0]
    return np.array(array, np.float64)


def _from_host(array: Floats, dtype: np.dtype[Any]) -> Any:
    if dtype == np.uint32:
        return np.ascontiguousarray(array[..., None]).view(np.uint32)
    return array.astype(dtype)


@dataclass(frozen=True)
class _Callback:
    """A function of NumPy arrays. Equal callbacks share what JAX compiles for them."""

    function: Callable[..., list[Floats]]
    dtypes: tuple[np.dtype[Any], ...]

    def __call__(self, *arrays: Any) -> list[Any]:
        results = self.function(*map(_to_host, arrays))
        return [_from_host(*pair) for pair in zip(results, self.dtypes, strict=True)]


def _on_host(
    function: Callable[..., list[Floats]],
    arrays: Sequence[jax.Array],
    results: Sequence[tuple[Shape, np.dtype[Any]]],
) -> list[jax.Array]:
    """Call a NumPy function that has no derivative, for results of the given shapes and dtypes."""
    if not any(isinstance(array, jax.core.Tracer) for array in arrays):
        # Outside a callback, errors keep their own class.
        found = _Callback(function, tuple(dtype for _, dtype in results))(*arrays)
        device = _common_device(arrays)
        return [jax.device_put(array, device) for array in found]

    crossing = [
        jax.ShapeDtypeStruct(shape, dtype)  # type: ignore[no-untyped-call]
        if dtype == np.float32
        else jax.ShapeDtypeStruct((*shape, 2), np.uint32)  # type: ignore[no-untyped-call]
        for shape, dtype in results
    ]
    callback = _Callback(function, tuple(each.dtype for each in crossing))

    @jax.custom_jvp
    def call_back(*arrays: jax.Array) -> list[jax.Array]:
        sent = [_cast(array, np.uint32) if array.dtype == np.float64 else array for array in arrays]
        found = jax.pure_callback(callback, crossing, *sent, vmap_method="broadcast_all")
        return [_cast(array, dtype) for array, (_, dtype) in zip(found, results, strict=True)]

    call_back.defjvp(refuse_second_derivative)
    return call_back(*arrays)


def _cast(array: jax.Array, dtype: Any) -> jax.Array:
    """The same bits as another dtype."""
    return array if array.dtype == dtype else jax.lax.bitcast_convert_type(array, dtype)


def _common_device(arrays: Sequence[jax.Array]) -> Any:
    """The one device that the arrays are committed to. Otherwise None, which leaves JAX free."""
    devices = {device for array in arrays if array.committed for device in array.devices()}
    return next(iter(devices)) if len(devices) == 1 else None
