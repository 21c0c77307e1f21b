"""The PyTorch layer."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from llcp.language.leaves import Parameter
from llcp.layers.core import Call, Core, needs, refuse_second_derivative
from llcp.problems.problem import Problem

with needs("PyTorch", "torch"):
    import torch

__all__ = ["LLCPLayer"]


class LLCPLayer(torch.nn.Module):
    """The solution of a problem, as a differentiable function of its parameters.

    Call it with one value for each parameter, and get a tuple with one tensor for each output. A
    value with one more axis, in front, is a batch; the others are shared by its members.

    Parameters
    ----------
    problem
        The problem. Its own variables and parameters are never changed.
    parameters
        The inputs, in order. A parameter left out keeps its ``.value``.
    variables
        The outputs, in order: variables, expressions of them, or the objective.
    gp
        Accepted so that code written for cvxpylayers runs.
    on_failure
        For a member with no solution: ``"raise"``, or ``"nan"`` for NaN and a zero gradient.
    options
        For `CompiledProblem.solve_batch`, such as ``solver``. A call's ``solver_args`` add to them.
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
        super().__init__()
        self._core = Core(problem, parameters, variables, gp, on_failure, options)

    def forward(
        self, *values: Any, solver_args: Mapping[str, Any] | None = None
    ) -> tuple[torch.Tensor, ...]:
        """Solve, in float64 on the CPU. The outputs have the inputs' dtype and device."""
        if torch.compiler.is_compiling():  # NumPy and the solvers cannot be traced
            untraced = torch.compiler.disable(self.forward)  # type: ignore[no-untyped-call]
            return tuple(untraced(*values, solver_args=solver_args))
        inputs = self._core.numbers(values, torch.Tensor)
        call = self._core.bind([value.shape for value in inputs], solver_args)
        given = [value for value in inputs if isinstance(value, torch.Tensor)]
        tensors = [v if isinstance(v, torch.Tensor) else torch.tensor(v.copy()) for v in inputs]
        if any(tensor.is_complex() for tensor in given):
            raise TypeError("The inputs of an LLCPLayer must be real, not complex.")
        typed = [t for t in given if t.is_floating_point()] or [
            tensor
            for tensor, value in zip(tensors, values, strict=False)
            if hasattr(value, "dtype")
        ]
        dtypes = [tensor.dtype for tensor in typed if tensor.is_floating_point()]
        dtype = functools.reduce(torch.promote_types, dtypes or [torch.float64])
        device = next((t.device for t in given if t.device.type != "cpu"), torch.device("cpu"))
        *outputs, _ = _Solve.apply(call, *(t.to("cpu").to(torch.float64) for t in tensors))  # type: ignore[no-untyped-call]
        return tuple(output.to(dtype).to(device) for output in outputs)


class _Numpy(torch.autograd.Function):
    """A NumPy function that has no derivative, and says so if one is needed."""

    @staticmethod
    def forward(function: Any, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        results = function(*(tensor.numpy(force=True) for tensor in tensors))
        return tuple(torch.from_numpy(np.array(result)) for result in results)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    backward = jvp = staticmethod(refuse_second_derivative)  # type: ignore[assignment]

    @staticmethod
    def vmap(info: Any, in_dims: Any, function: Any, *tensors: torch.Tensor) -> Any:
        return _Numpy.apply(function, *_mapped(info, in_dims, tensors)), 0  # type: ignore[no-untyped-call]


class _Solve(torch.autograd.Function):
    """The solve. Its state is an output, so that a second derivative has to pass through it."""

    @staticmethod
    def forward(call: Call, *values: torch.Tensor) -> tuple[torch.Tensor, ...]:
        return _Numpy.forward(call.solve, *values)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.call = inputs[0]
        ctx.save_for_backward(output[-1])
        ctx.save_for_forward(output[-1])

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> Any:
        return None, *_Numpy.apply(ctx.call.vjp, *ctx.saved_tensors, *gradients[:-1])  # type: ignore[no-untyped-call]

    @staticmethod
    def jvp(ctx: Any, _: None, *changes: torch.Tensor) -> Any:
        (state,) = ctx.saved_tensors
        return *_Numpy.apply(ctx.call.jvp, state, *changes), torch.zeros_like(state)  # type: ignore[no-untyped-call]

    @staticmethod
    def vmap(info: Any, in_dims: Any, call: Call, *values: torch.Tensor) -> Any:
        return _Solve.apply(call, *_mapped(info, in_dims, values)), 0  # type: ignore[no-untyped-call]


def _mapped(info: Any, in_dims: Any, tensors: Sequence[torch.Tensor]) -> list[torch.Tensor]:
    """Every tensor with the mapped axis in front."""
    return [
        tensor.expand(info.batch_size, *tensor.shape) if axis is None else tensor.movedim(axis, 0)
        for tensor, axis in zip(tensors, in_dims[1:], strict=True)
    ]
