"""S = R ∘ φ ∘ C at some solved points: values, and the chain rule in both directions.

Every array is flat, with a leading batch axis. For a single point, the seeds may have one of their
own, which is how a Jacobian is found in one call.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from llcp.arrays import Floats
from llcp.canon.model import Model
from llcp.diff.derivative import Derivative, value_gradient
from llcp.errors import warn
from llcp.language.expression import Expression
from llcp.language.leaves import Leaf, Parameter, Variable
from llcp.language.tape import Tape, Values, accumulate
from llcp.numerics.program import Point, Program
from llcp.text.plain import brief

#: An inconsistency, or a difference across a kink, that is more than rounding.
NOTICEABLE = 1e-6


class SolutionMap:
    """Solutions of one model, for a batch of α."""

    @np.errstate(over="ignore")
    def __init__(
        self, model: Model, alpha: Floats, point: Point, program: Program | None = None
    ) -> None:
        self.model, self.canonical, self.alpha, self.point = model, model.canonical, alpha, point
        self.program = self.canonical.program_at(alpha) if program is None else program
        self.x = self.canonical.R(point.u)
        self.log_value = self.canonical.log_value(self.program, point.u)
        self.value = np.exp(self.log_value)
        #: Seconds spent in Dφ, as against the maps around it.
        self.derivative_time = 0.0
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return SolutionMap, (self.model, self.alpha, self.point)

    @cached_property
    def duals(self) -> Floats:
        """The multiplier of each entry of each constraint in turn."""
        return self.canonical.duals(self.point.y)

    @cached_property
    def derivative(self) -> Derivative:
        """Dφ, factored on first use."""
        return Derivative(self.program, self.point)

    # Expressions

    def _entries(self, leaf: Expression, x: Floats, alpha: Floats) -> Floats | None:
        """A leaf's part of packed variables or parameters; None if it is not in the model."""
        assert isinstance(leaf, Leaf)
        own = self.model.find(leaf)
        if isinstance(own, Variable):
            return x[:, self.canonical.R.packing.spans[own]]
        return alpha[:, self.canonical.C.packing.spans[own]] if isinstance(own, Parameter) else None

    def _evaluate(self, tape: Tape) -> Values:
        leaves = {}
        for leaf in tape.leaves:
            if (entries := self._entries(leaf, self.x, self.alpha)) is None:
                if isinstance(leaf, Variable) or leaf.value is None:
                    raise ValueError(f"{leaf} is not in the problem, so it has no value here.")
                entries = np.reshape(leaf.value, (1, -1))
            leaves[leaf] = entries
        return tape.evaluate(leaves)

    def _is_objective(self, expression: Expression) -> bool:
        """The objective goes by the optimal value and the duals, which need no linear solve."""
        return expression is self.model.objective.expr and bool(expression._args)

    def values(self, expression: Expression) -> Floats:
        """An expression's value at each solution."""
        if self._is_objective(expression):
            return self.value[:, None].copy()
        result = np.empty((len(self.x), expression.size))
        result[:] = self._evaluate(Tape([expression]))[expression]
        return result

    def push(self, d_alpha: Floats, expressions: Sequence[Expression]) -> list[Floats]:
        """The change in each expression."""
        others = [each for each in expressions if not self._is_objective(each)]
        tape, changes = Tape(others), {}
        moves = any(isinstance(leaf, Variable) for leaf in tape.leaves)
        dx = self.push_variables(d_alpha) if moves else self.x
        for leaf in tape.leaves:
            if (entries := self._entries(leaf, dx, d_alpha)) is not None:
                changes[leaf] = entries
        changes = tape.push(self._evaluate(tape), changes) if tape.atoms else changes
        if len(others) < len(expressions):
            change = self.value * np.vecdot(self.log_value_gradient, d_alpha)
            changes[self.model.objective.expr] = change[:, None]
        return [np.zeros((len(d_alpha), e.size)) + changes.get(e, 0.0) for e in expressions]

    def pull(self, seeds: Values) -> Floats:
        """The gradient in α, for gradients in some expressions."""
        count = max([len(self.x), *map(len, seeds.values())])
        dx, d_alpha = np.zeros((count, self.x.shape[1])), np.zeros((count, self.alpha.shape[1]))
        others: Values = {}
        for expression, seed in seeds.items():
            if self._is_objective(expression):
                d_alpha += seed * self.value[:, None] * self.log_value_gradient
            elif expression._depends:
                accumulate(others, expression, seed)
        tape = Tape(others)
        for leaf, gradient in tape.pull(self._evaluate(tape), others).items():
            if (entries := self._entries(leaf, dx, d_alpha)) is not None:
                entries += gradient
        return d_alpha + self.pull_variables(dx) if dx.any() else d_alpha

    # The solution map

    @cached_property
    def log_value_gradient(self) -> Floats:
        """d log(value) / dα."""
        self._check_exponents()
        gradient = self.canonical.pull(value_gradient(self.program, self.point))
        return self.canonical.sense * self.canonical.C.pull(self.alpha, gradient)

    def push_variables(self, d_alpha: Floats) -> Floats:
        """DS dα = DR Dφ DC dα."""
        canonical = self.canonical

        def apply(derivative: Derivative) -> tuple[Floats, Floats]:
            du, inconsistency = self._timed(derivative.push, change)
            return du.take(canonical.R.columns, axis=1), inconsistency

        with np.errstate(all="ignore"):
            change = canonical.program(canonical.C.push(self.alpha, d_alpha))
            return self.x * self._checked(apply, np.abs(change.g).max(axis=1, initial=0.0))

    def pull_variables(self, dx: Floats) -> Floats:
        """DS' dx = DC' Dφ' DR' dx."""
        canonical = self.canonical

        def apply(derivative: Derivative) -> tuple[Floats, Floats]:
            gradient, inconsistency = self._timed(derivative.pull, du)
            return canonical.pull(gradient), inconsistency

        with np.errstate(all="ignore"):
            du = canonical.R.pull(self.x, dx)
            d_beta = self._checked(apply, np.abs(du).max(axis=1, initial=0.0), first=1)
            return canonical.C.pull(self.alpha, d_beta)

    @cached_property
    def _zero_exponent(self) -> Expression | None:
        delicate, C = self.canonical.delicate, self.canonical.C
        if len(delicate) and (zero := (C(self.alpha)[:, delicate] == 0).any(axis=0)).any():
            return C.describe(delicate[zero][0])[0]
        return None

    def _check_exponents(self) -> None:
        """Under an exponent of 0, the variable that bounds a curved base is not held against it."""
        if self._zero_exponent is not None:
            warn(
                f"The exponent {brief(self._zero_exponent)} is 0, and its base is "
                "not a monomial, so the derivative in it is not reliable. Make it 1e-6 instead."
            )

    def _timed(self, method: Callable[[Any], Any], seed: Any) -> Any:
        start = time.perf_counter()
        result = method(seed)
        self.derivative_time += time.perf_counter() - start
        return result

    def _checked(
        self, apply: Callable[[Derivative], tuple[Floats, Floats]], size: Floats, first: int = 0
    ) -> Floats:
        """Apply Dφ, and warn where there is no derivative. Entries before `first` don't count."""
        self._check_exponents()
        with self._lock:  # the factors have one workspace
            derivative: Derivative = self._timed(lambda _: self.derivative, None)
            result, inconsistency = apply(derivative)
            other = apply(derivative.across_kinks)[0] if derivative.across_kinks else None
        if (inconsistency > NOTICEABLE).any():
            warn(
                "The solution has no derivative here: it is not unique, or more constraints are "
                "active than the change can keep so. This is the least-squares answer (relative "
                f"residual {np.nanmax(inconsistency):.1e})."
            )
        elif other is not None:
            jump = np.abs(other - result)[:, first:].max(axis=1, initial=0.0)
            if (jump > NOTICEABLE * (size + np.abs(result).max(axis=1, initial=0.0))).any():
                warn(
                    "The solution has a kink here: a constraint is tight, but its dual is zero. "
                    "This derivative holds on one side only."
                )
        return result
