"""What the layers share: the solve and its derivatives, as pure functions of NumPy arrays.

The solve also returns a *state*, which is all that a derivative needs. Each framework carries it
like any other tensor, so calls never disturb each other, in a graph or out of one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, NoReturn

import numpy as np

from llcp.arrays import Floats, Shape, as_floats
from llcp.errors import ParameterError, SolverError
from llcp.language.constraints import Objective
from llcp.language.expression import Expression
from llcp.language.leaves import Parameter
from llcp.numerics.program import Point
from llcp.problems.batch import Batch
from llcp.problems.outputs import read_expression
from llcp.problems.problem import Problem
from llcp.solvers.interface import OPTIMAL, OPTIMAL_INACCURATE, SOLVER_ERROR
from llcp.solvers.settings import Settings
from llcp.text.plain import brief, enumeration


@contextmanager
def needs(package: str, extra: str) -> Iterator[None]:
    """Say what to install if the import in the block fails."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"This layer needs {package}. Run `pip install {extra}`, or install llcp with its "
            f'extra: pip install ".[{extra}]"'
        ) from error


def refuse_second_derivative(*_: Any) -> NoReturn:
    """Raise, where a framework would otherwise take a second derivative to be zero."""
    raise RuntimeError(
        "An LLCPLayer has only first derivatives, and this differentiates its backward pass. So do "
        "tf.autodiff.ForwardAccumulator and torch.autograd.functional.jvp: use torch.func.jvp."
    )


class Core:
    """A compiled problem, with its inputs and outputs in order."""

    def __init__(
        self,
        problem: Problem,
        parameters: Sequence[Parameter],
        variables: Sequence[Any],
        gp: bool,
        on_failure: Literal["raise", "nan"],
        options: Mapping[str, Any],
    ) -> None:
        if not gp:
            raise ValueError("llcp solves only log-log convex programs. Leave out gp=False.")
        if on_failure not in ("raise", "nan"):
            raise ValueError(f'on_failure must be "raise" or "nan", not {on_failure!r}.')
        if not isinstance(problem, Problem):
            raise TypeError(f"A layer takes a Problem, not {type(problem).__name__}.")
        if any(isinstance(each, Expression | Objective) for each in (parameters, variables)):
            raise TypeError(
                "parameters and variables are lists: write parameters=[a], variables=[x]."
            )
        self.problem, self.compiled, self.on_failure = problem, problem.compile(), on_failure
        self.model = model = self.compiled._model
        self.parameters = [model.parameter(parameter) for parameter in parameters]
        self.outputs = [read_expression(output) for output in variables]
        if not self.parameters or not self.outputs:
            raise ValueError("A layer needs at least one of `parameters` and one of `variables`.")
        listed: set[Parameter] = set()
        for parameter in self.parameters:
            if parameter in listed:
                raise ValueError(f"{parameter} is listed twice in `parameters`.")
            listed.add(parameter)
        if unset := [p.name() for p in model.parameters if p not in listed and p.value is None]:
            raise ParameterError(f"List {enumeration(unset)} in `parameters`, or set a .value.")
        for output in self.outputs:
            if foreign := [
                x.name() for x in (*output.variables(), *output.parameters()) if not model.find(x)
            ]:
                raise ValueError(
                    f"The output {brief(output)} has {foreign[0]}, which the problem lacks."
                )
        self.options = {**options}
        self.options.update(self.options.pop("solver_args", None) or {})
        own = ("executor", "progress", "solver", "refine", "verbose")
        rest = {name: value for name, value in self.options.items() if name not in own}
        Settings.read(self.options.get("solver"), True, False, rest)

    def numbers(self, values: Sequence[Any], tensor: Any) -> list[Any]:
        """The inputs, with all but instances of `tensor` as arrays of floats."""

        def holds_tensors(value: Any) -> bool:
            items = value if isinstance(value, list | tuple) else ()
            return any(isinstance(item, tensor) or holds_tensors(item) for item in items)

        # Keras passes its inputs as one list.
        if len(values) == 1 and isinstance(values[0], list | tuple):
            single = len(self.parameters) == 1
            values = (
                values[0]
                if not single or (len(values[0]) == 1 and holds_tensors(values[0]))
                else values
            )
        for parameter, value in zip(self.parameters, values, strict=False):
            if holds_tensors(value):  # as plain numbers, they would lose their gradients
                raise TypeError(
                    f"The value of {parameter} is a list of tensors. Stack them into one."
                )
        if len(values) != len(self.parameters):
            names = enumeration([parameter.name() for parameter in self.parameters])
            raise ValueError(f"The layer takes a value for each of {names}, but got {len(values)}.")
        return [
            value
            if isinstance(value, tensor)
            or getattr(value, "dtype", None) in (np.float32, np.float16)
            else as_floats(value, f"The value of {parameter}")
            for parameter, value in zip(self.parameters, values, strict=True)
        ]

    def bind(
        self, shapes: Sequence[Sequence[int | None]], options: Mapping[str, Any] | None
    ) -> Call:
        """Check the inputs' shapes, in which a length that is not known yet is None."""
        lengths: dict[str, int | None] = {}
        for p, shape in zip(self.parameters, shapes, strict=True):
            extra = len(shape) - p.ndim
            ends = zip(shape[extra:], p.shape, strict=False)
            if extra not in (0, 1) or any(have not in (None, want) for have, want in ends):
                raise ParameterError(
                    f"{p} has shape {p.shape}, so its input needs that shape, or one more axis in "
                    f"front for the batch members. It has shape {tuple(shape)}."
                )
            if extra and shape[0] is not None:
                lengths[p.name()] = shape[0]
        if len(set(lengths.values())) > 1:
            found = enumeration([f"{name} has {length}" for name, length in lengths.items()])
            raise ParameterError(f"The number of batch members must be the same, but {found}.")
        batched = tuple(len(s) > p.ndim for p, s in zip(self.parameters, shapes, strict=True))
        batch = (next(iter(lengths.values()), None),) if any(batched) else ()
        return Call(self, batched, batch, {**self.options, **(options or {})})


@dataclass(frozen=True, eq=False)
class Call:
    """One use of a layer. Under `vmap`, every array has the same *outer* axes in front."""

    core: Core
    batched: tuple[bool, ...]
    #: The length of the batch axis, or () if no input has one.
    batch: tuple[int | None, ...]
    options: Mapping[str, Any]

    @property
    def state_size(self) -> int:
        """The length of one member's state: α, u and y."""
        canonical = self.core.model.canonical
        return canonical.C.packing.size + canonical.layout.n + canonical.layout.m

    def _members(self, arrays: Sequence[Any], front: Shape) -> dict[Parameter, Floats]:
        """An array for each parameter, with one axis for all members or none if it is shared."""
        found = {}
        for p, array, batched in zip(self.core.parameters, arrays, self.batched, strict=True):
            array = np.asarray(array, np.float64)
            if self.batch and not batched and len(front) > 1:
                array = np.broadcast_to(np.expand_dims(array, len(front) - 1), front + p.shape)
            if array.shape == front + p.shape:
                array = array.reshape(math.prod(front), *p.shape)
            found[p] = array
        return found

    def solve(self, *values: Any) -> list[Floats]:
        """The outputs, and then the state."""
        core, first = self.core, self.batched.index(bool(self.batch))
        front = np.shape(values[first])[: np.ndim(values[first]) - core.parameters[first].ndim]
        if not front:  # so that a message speaks of no member
            core.model.read(dict(zip(core.parameters, values, strict=True)))
        try:
            batch = core.compiled.solve_batch(self._members(values, front), **self.options)
        except ParameterError as error:
            order = f" The members are counted row by row through the shape {front}."
            raise ParameterError(f"{error}{order * (len(front) > 1)}") from None
        failed = ~np.isin(batch.status, (OPTIMAL, OPTIMAL_INACCURATE))
        if failed.any() and core.on_failure == "raise":
            places = (
                [
                    (", ".join(map(str, np.unravel_index(k, front))), k)
                    for k in np.flatnonzero(failed)
                ]
                if front
                else []
            )
            ends = [f"batch member {place} is {batch.status[k]}" for place, k in places]
            raise SolverError(
                f"The layer has no solution: {enumeration(ends) or f'it is {batch.status[0]}'}. "
                'With on_failure="nan", such a member gives NaN and a zero gradient instead.'
            )
        state = np.concatenate([batch._alpha, *batch._point], axis=1)
        state[failed] = np.nan
        outputs = [batch[output].reshape(front + output.shape) for output in core.outputs]
        return [*outputs, state.reshape(*front, self.state_size)]

    def _restored(self, state: Floats) -> tuple[Batch, Any]:
        model, state = self.core.model, np.reshape(state, (-1, self.state_size))
        ends = np.cumsum([model.canonical.C.packing.size, model.canonical.layout.n])
        alpha, u, y = np.split(state, ends, axis=1)
        failed = np.isnan(state).all(axis=1)
        return Batch(
            model, alpha, Point(u, y), np.where(failed, SOLVER_ERROR, OPTIMAL).tolist()
        ), failed

    def vjp(self, state: Floats, *gradients: Any) -> list[Floats]:
        """The gradient in each input. That of a shared input is summed over the batch."""
        (batch, failed), front = self._restored(state), state.shape[:-1]
        seeds: dict[Expression, Any] = {}
        for output, gradient in zip(self.core.outputs, gradients, strict=True):
            seed = np.asarray(gradient, np.float64).reshape(len(batch), *output.shape)
            seeds[output] = seeds.get(output, 0.0) + seed
        found, results = batch.vjp(seeds), []
        for p, batched in zip(self.core.parameters, self.batched, strict=True):
            found[p][failed] = 0.0
            result = found[p].reshape(front + p.shape)
            results.append(
                np.asarray(result.sum(len(front) - 1) if self.batch and not batched else result)
            )
        return results

    def jvp(self, state: Floats, *changes: Any) -> list[Floats]:
        """The change in each output."""
        (batch, failed), front = self._restored(state), state.shape[:-1]
        found = batch.jvp(self._members(changes, front), self.core.outputs)
        for change in found.values():
            change[failed] = 0.0
        return [found[output].reshape(front + output.shape).copy() for output in self.core.outputs]
