"""The derivative at a coefficient of zero, which is its limit from above.

A dropped term is not in the program, so Dφ there knows nothing of it. Instead each zero becomes an
ε that makes its terms just negligible, and that program is solved and differentiated. This is right
even where the term alone settles a variable, as x is settled in a * x, however small a is.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from llcp.arrays import Bools, Floats
from llcp.canon.model import Model
from llcp.canon.switches import Vanishing
from llcp.errors import warn
from llcp.numerics.program import Point, Program
from llcp.problems.outputs import Output
from llcp.problems.solution_map import EVERY_PARAMETER, SolutionMap
from llcp.solvers import dispatch
from llcp.solvers.interface import SOLVED
from llcp.solvers.settings import Settings
from llcp.text.plain import brief, enumeration
from llcp.tolerances.results import NOTICEABLE
from llcp.tolerances.rewriting import JUST_ON, LARGEST_LOGARITHM, SLACK, TOO_MUCH_ON

#: How many times ε is lowered, if it was too large.
TRIES = 3


def differentiable(solved: SolutionMap) -> SolutionMap:
    """The map to differentiate: `solved` itself, unless a term is switched off in it."""
    C = solved.canonical.C
    if not C.has_switches or isinstance(solved, _FromAbove):
        return solved
    if solved.limit is None:
        beta = C(solved.alpha)
        if not np.isneginf(beta).any():
            return solved
        with np.errstate(all="ignore"):
            solved.limit = _FromAbove(solved, beta)
    return solved.limit


class _FromAbove(SolutionMap):
    """The solutions with each zero coefficient at ε."""

    def __init__(self, at_zero: SolutionMap, beta: Floats) -> None:
        canonical, zero = at_zero.canonical, np.isneginf(beta)
        beta = np.where(zero, 0.0, beta)
        whole = canonical.program(beta)
        vanishing = canonical.switches.vanishing(whole, zero)
        logs = _logs_of_epsilon(at_zero, whole, zero)

        for _ in range(TRIES):
            beta[zero] = np.clip(logs, -LARGEST_LOGARITHM, LARGEST_LOGARITHM)[zero]
            program = _holding_equalities(canonical.program(beta), at_zero.point, vanishing)
            point, settled = _solved(program, at_zero, zero.any(axis=1))
            rows = np.where(vanishing.outermost, program.rows(point.u), -np.inf)
            if not (rows > np.log(TOO_MUCH_ON)).any():
                break
            excess = (rows - np.log(JUST_ON)) / np.minimum(vanishing.rows, 1.0)
            logs -= np.fmax.reduce(excess, axis=1, keepdims=True, initial=0.0)

        model = _dividing_by(at_zero.model, at_zero.alpha, np.where(zero, np.exp(beta), np.nan))
        point = _with_exact_shares(program, point, vanishing.rows > 0)
        super().__init__(model, at_zero.alpha, point, program, threads=at_zero.threads)
        self._at_zero = at_zero
        smooth = canonical.switches.is_linear(whole, zero, vanishing, point.y > 0)
        self._doubted = zero[~(settled & smooth)].any(axis=0)

    def push(self, d_alpha: Floats, outputs: Sequence[Output]) -> list[Floats]:
        self._check(any(self._jumps(output).any() for output in outputs))
        return super().push(d_alpha, outputs)

    def pull(self, seeds: Mapping[Output, Floats], wanted: slice = EVERY_PARAMETER) -> Floats:
        self._check(any((self._jumps(each) & (seed != 0)).any() for each, seed in seeds.items()))
        return super().pull(seeds, wanted)

    def pull_variables(self, in_x: Floats) -> Floats:
        jumps = np.abs(self.x - self._at_zero.x) > NOTICEABLE * self.x
        self._check(bool((jumps & (in_x != 0)).any()))
        return super().pull_variables(in_x)

    def _jumps(self, output: Output) -> Bools:
        """The entries that are elsewhere as soon as the terms are switched on."""
        if self._is_objective(output):
            return np.zeros((1, 1), bool)
        gap = np.abs(self.values(output) - self._at_zero.values(output))
        return gap > NOTICEABLE * self._size(output)

    def _check(self, jumps: bool) -> None:
        if jumps:
            warn(
                "The solution has no derivative here: with a term switched off, it is not unique. "
                "This is the derivative of the solution that a tiny coefficient would select."
            )
        elif self._doubted.any():
            slots = np.flatnonzero(self._doubted)
            nodes = dict.fromkeys(self.canonical.C.describe(slot)[0] for slot in slots[:100])
            warn(
                f"The solution has no derivative in {enumeration([*map(brief, nodes)])} at 0, "
                "as a root, a norm or a maximum has none where all that is in it is 0. The "
                "derivatives in other parameters hold."
            )


def _logs_of_epsilon(at_zero: SolutionMap, whole: Program, zero: Bools) -> Floats:
    """For each slot, the log ε at which the largest of its terms is just on."""
    powers = at_zero.canonical.switches.powers.tocoo()
    rows = whole.rows(at_zero.point.u)
    members, entries = np.nonzero(zero[:, powers.col] & (powers.data > 0))
    largest = np.full(zero.shape, -np.inf)
    sizes = rows[members, powers.row[entries]] / powers.data[entries]
    np.maximum.at(largest, (members, powers.col[entries]), sizes)
    return np.asarray(np.log(JUST_ON) - np.where(np.isfinite(largest), largest, 0.0))


def _holding_equalities(program: Program, point: Point, vanishing: Vanishing) -> Program:
    """The program with its equalities through the point, which holds a discrete choice fixed."""
    held = (np.arange(program.layout.m) < program.layout.equalities) & (vanishing.rows == 0)
    return replace(program, g=np.where(held, -program.times(point.u), program.g))


def _solved(program: Program, at_zero: SolutionMap, switched: Bools) -> tuple[Point, Bools]:
    """The point of each member, found afresh for the `switched`; and whether it is an optimum."""
    u, y = at_zero.point.u.copy(), at_zero.point.y.copy()
    settings = Settings(threads=at_zero.threads)
    (u[switched], y[switched]), verdicts = dispatch.solve(program.select(switched), settings)
    settled = np.ones(len(u), bool)
    settled[switched] = [each.status in SOLVED and each.escaping is None for each in verdicts]
    return Point(u, y), settled


def _with_exact_shares(program: Program, point: Point, tiny: Bools) -> Point:
    """The point with the duals of the `tiny` rows right in relative terms, as y = λ * slope."""
    layout = program.layout
    f, slope = program.constraints(point.u)
    multipliers = np.where(f < -SLACK, 0.0, layout.multipliers(point.y))
    y = multipliers.take(layout.group, axis=1)
    y[:, layout.first_curved :] *= slope
    return Point(point.u, np.where(tiny, y, point.y))


def _dividing_by(model: Model, alpha: Floats, epsilon: Floats) -> Model:
    """The model whose C is differentiated as if the slots that have an ε had that value."""
    C = model.canonical.C
    divisors = np.where(np.isnan(epsilon), C.divisors(alpha, C.evaluate(alpha)), epsilon)
    twin = copy.copy(model)
    twin.canonical = replace(model.canonical, C=C.with_divisors(divisors))
    return twin
