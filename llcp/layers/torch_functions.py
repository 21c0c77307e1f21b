"""The solve and its derivatives, as PyTorch's autograd, transforms and tracers need them."""

from __future__ import annotations

import inspect
import uuid
import weakref
from collections.abc import Sequence
from typing import Any

import torch
from torch.autograd import forward_ad

from llcp.layers.call import Call
from llcp.layers.core import refuse_second_derivative


class Solve(torch.autograd.Function):
    """The solve. Its state is an output, so that a second derivative has to pass through it."""

    @staticmethod
    def forward(call: Call, *values: torch.Tensor) -> tuple[torch.Tensor, ...]:
        return _run(call, "solve", values)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.call = inputs[0]
        ctx.save_for_backward(output[-1])
        ctx.save_for_forward(output[-1])

    @staticmethod
    @torch.compiler.disable  # type: ignore[untyped-decorator]
    def backward(ctx: Any, *gradients: torch.Tensor) -> Any:
        tensors = (*ctx.saved_tensors, *gradients[:-1])
        if not (torch._C._are_functorch_transforms_active() or _is_differentiated(tensors)):
            return None, *_run(ctx.call, "vjp", tensors)
        return None, *_Derivative.apply(ctx.call, "vjp", *tensors)  # type: ignore[no-untyped-call]

    @staticmethod
    def jvp(ctx: Any, _: None, *changes: torch.Tensor) -> Any:
        (state,) = ctx.saved_tensors
        return *_Derivative.apply(ctx.call, "jvp", state, *changes), torch.zeros_like(state)  # type: ignore[no-untyped-call]

    @staticmethod
    def vmap(info: Any, in_dims: Any, call: Call, *values: torch.Tensor) -> Any:
        return Solve.apply(call, *_mapped(info, in_dims[1:], values)), 0  # type: ignore[no-untyped-call]


class _Derivative(torch.autograd.Function):
    """The derivative in either mode. It has no derivative itself, and says so if one is needed."""

    @staticmethod
    def forward(call: Call, method: str, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        return _run(call, method, tensors)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    backward = jvp = staticmethod(refuse_second_derivative)  # type: ignore[assignment]

    @staticmethod
    def vmap(info: Any, in_dims: Any, call: Call, method: str, *tensors: torch.Tensor) -> Any:
        return _Derivative.apply(call, method, *_mapped(info, in_dims[2:], tensors)), 0  # type: ignore[no-untyped-call]


def _mapped(info: Any, axes: Any, tensors: Sequence[torch.Tensor]) -> list[torch.Tensor]:
    """Every tensor with the mapped axis in front."""
    return [
        tensor.expand(info.batch_size, *tensor.shape) if axis is None else tensor.movedim(axis, 0)
        for tensor, axis in zip(tensors, axes, strict=True)
    ]


# Each `apply` asks for this, and working it out anew is much of the layer's overhead.
vars(Solve.forward)["__signature__"] = inspect.signature(Solve.forward)

# A tracer, such as that of `torch.func.linearize`, records only operators, and would replay
# uninitialised memory for what NumPy wrote. So NumPy runs in an operator. Its arguments cannot be
# Python objects, so each call goes by a name.
_CALLS: weakref.WeakValueDictionary[str, Call] = weakref.WeakValueDictionary()
_NAMES: weakref.WeakKeyDictionary[Call, str] = weakref.WeakKeyDictionary()


def _run(call: Call, method: str, tensors: Sequence[torch.Tensor]) -> tuple[torch.Tensor, ...]:
    """Apply one of the call's methods, through the operator if anything may be tracing."""
    if not (torch._C._len_torch_dispatch_stack() or torch.overrides.has_torch_function(tensors)):
        return tuple(_in_numpy(call, method, tensors))
    name = _NAMES.get(call)
    if name is None:
        name = _NAMES[call] = uuid.uuid4().hex
        _CALLS[name] = call
    return tuple(torch.ops.llcp.call.default(name, method, tensors))


def _named(name: str) -> Call:
    call = _CALLS.get(name)
    if call is None:
        raise RuntimeError("This trace has outlived its LLCPLayer. Keep the layer, or trace again.")
    return call


def _in_numpy(call: Call, method: str, tensors: Sequence[torch.Tensor]) -> list[torch.Tensor]:
    results = getattr(call, method)(*(tensor.numpy(force=True) for tensor in tensors))
    return [torch.from_numpy(result) for result in results]


def _is_differentiated(tensors: Sequence[torch.Tensor]) -> bool:
    if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors):
        return True
    duals = map(forward_ad.unpack_dual, tensors)
    return any(dual.tangent is not None for dual in duals)


def _on_cpu(name: str, method: str, tensors: Sequence[torch.Tensor]) -> list[torch.Tensor]:
    return _in_numpy(_named(name), method, tensors)


def _with_autograd(name: str, method: str, tensors: Sequence[torch.Tensor]) -> Any:
    """A trace holds the bare operator, whose derivative PyTorch would take to be zero."""
    if _is_differentiated(tensors):
        if method == "solve":
            return Solve.apply(_named(name), *tensors)  # type: ignore[no-untyped-call]
        return _Derivative.apply(_named(name), method, *tensors)  # type: ignore[no-untyped-call]
    with torch._C._AutoDispatchBelowAutograd():
        return torch.ops.llcp.call.default(name, method, tensors)


def _with_vmap(info: Any, in_dims: Any, name: str, method: str, tensors: Any) -> Any:
    results = torch.ops.llcp.call.default(name, method, _mapped(info, in_dims[2], tensors))
    return results, [0] * len(results)


_LIBRARY = torch.library.Library("llcp", "DEF")  # type: ignore[no-untyped-call]
_LIBRARY.define("call(str name, str method, Tensor[] tensors) -> Tensor[]")  # type: ignore[no-untyped-call]
_LIBRARY.impl("call", _on_cpu, "CPU")  # type: ignore[no-untyped-call]
_LIBRARY.impl("call", _with_autograd, "Autograd")  # type: ignore[no-untyped-call]
if hasattr(torch.library, "register_vmap"):  # it came in PyTorch 2.5
    torch.library.register_vmap("llcp::call", _with_vmap, lib=_LIBRARY)
