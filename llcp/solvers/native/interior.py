"""One step of a primal-dual interior-point method on the sum-of-exponentials form.

Every inequality row has a dual y_k > 0 and a slack z_k > 0. The method follows the path

    F'y + c = 0,        F u + g + z = ψ(y),        y_k z_k = μ,

as μ falls to 0. Here ψ = ∇φ depends on the *shares* p_k = y_k / λ of a group: it is 0 on a linear
row, log p_k on a posynomial's, and (log p_1, -p_1) on an exponential's two. These are the
optimality conditions of the dual program. Nothing is exponentiated and u enters linearly, so a step
cannot overshoot into a term that was too small to be seen: each term has a barrier of its own.

A step moves λ and p along straight lines, rather than y = λ p. Otherwise, where a constraint goes
slack and its λ falls a hundredfold, the error in its shares grows a hundredfold.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from llcp.arrays import Floats
from llcp.numerics.kkt import KKT, Weights
from llcp.numerics.program import Layout, Point, Program
from llcp.tolerances.check import TINY
from llcp.tolerances.native import COLD, COLD_SPARSE, DRAG, LEAST_FALL


@dataclass(frozen=True)
class Style:
    """How boldly to step."""

    #: Proximal regularisation, in proportion to each variable's and constraint's own importance.
    primal: float
    dual: float
    #: How much of the way to the boundary a step goes.
    reach: float
    #: How much it may go once the predictor is almost exact, if that is more.
    boldest_reach: float = 0.0
    #: Below this μ, each linear solve is corrected once by its own residual.
    correct_below: float = np.inf
    #: Whether to stop at a point that looks like a ray. It may only be far from the solution.
    stops_at_rays: bool = False
    #: Whether sparse factors are pivoted, as dense ones always are. The run then goes on until the
    #: imbalance is rounding.
    pivoted: bool = False


class Iterate(NamedTuple):
    """`z` is on the inequality rows only."""

    u: Floats
    y: Floats
    z: Floats


class _Direction(NamedTuple):
    du: Floats
    dy: Floats
    dz: Floats
    #: dλ / λ and dp / p, on the curved rows.
    common: Floats
    own: Floats
    #: The step at which λ, p or z first reaches zero.
    limit: Floats


def psi(layout: Layout, y: Floats) -> Floats:
    """ψ(y) on the curved rows."""
    curved = y[:, layout.first_curved :]
    shares = curved / layout.spread(layout.curved_multipliers(curved))
    result = np.log(shares)
    if layout.exponentials:
        first = layout.first_exponential - layout.first_curved
        result[:, first + 1 :: 2] = -shares[:, first::2]
    return result


def weights(layout: Layout, y: Floats, z: Floats) -> Weights:
    """W, G and Σ such that W + G' Σ^-1 G is the inverse of ∇ψ + Z / Y.

    On each curved group, Y ∇ψ Y = diag(m) - m m' / sum(m), where the mass m is y on a posynomial
    and (2 y_1, 2 y_1) on an exponential. The inverse follows by the Sherman-Morrison formula.
    """
    first_curved, linear = layout.first_curved, layout.linear
    curved = mass = y[:, first_curved:]
    if layout.exponentials:
        first, mass = layout.first_exponential - first_curved, curved.copy()
        mass[:, first:] = 2 * curved[:, first::2].repeat(2, axis=1)
    ratio = curved / (mass + curved * z[:, linear:])
    slope = mass * ratio
    total = layout.total(slope)
    G, softness = np.ones_like(y), np.zeros((len(y), layout.groups))
    G[:, first_curved:] = slope / layout.spread(total)
    softness[:, layout.equalities : first_curved] = (
        z[:, :linear] / y[:, layout.equalities : first_curved]
    )
    softness[:, first_curved:] = layout.total(slope * z[:, linear:]) / total / total
    return Weights(curved * ratio, G, softness)


def cold_start(kkt: KKT) -> Iterate:
    """A least-squares u, which makes the whole method indifferent to the variables' units."""
    program, layout = kkt.program, kkt.layout
    y = np.ones_like(program.g)
    y[:, : layout.equalities] = 0
    diagonals = weights(layout, y, y[:, layout.equalities :])
    kkt.factor(diagonals, COLD, COLD if program.dense else COLD_SPARSE)
    offset = program.g.copy()
    offset[:, layout.first_curved :] -= psi(layout, y)
    u, _ = kkt.respond(np.zeros_like(program.c), offset, corrected=False)
    slack = (program.times(u) + offset)[:, layout.equalities :]
    # A variable in many rows would begin with a large dual residual. Smaller duals cure half of its
    # decades, and leave μ large enough to move u.
    y /= np.sqrt(np.abs(program.transposed_times(y)).max(axis=1, keepdims=True, initial=1.0))
    return Iterate(u, y, np.maximum(np.abs(slack), 1.0))


def warm_start(program: Program, point: Point, mu: float) -> Iterate:
    """An earlier solution, pushed into the interior as far as y z = μ."""
    layout, e = program.layout, program.layout.equalities
    f, _ = program.constraints(point.u)
    v = (point.y + f.take(layout.group, axis=1))[:, e:]
    larger = (np.abs(v) + np.sqrt(v * v + 4 * mu)) / 2
    y = np.concatenate([point.y[:, :e], np.where(v > 0, larger, mu / larger)], axis=1)
    slack = -program.rows(point.u)
    slack[:, layout.first_curved :] += psi(layout, y)
    z = np.maximum(slack[:, e:], mu / y[:, e:])
    y[:, e:] = np.maximum(
        y[:, e:] * np.minimum(1, 10 * np.maximum(point.y[:, e:], mu / z) / y[:, e:]), TINY
    )
    return Iterate(point.u, y, z)


class Step:
    """Mehrotra's predictor and corrector, from one iterate."""

    def __init__(self, kkt: KKT, iterate: Iterate, style: Style) -> None:
        self.kkt, self.iterate, self.style = kkt, iterate, style
        program, layout, (u, y, z) = kkt.program, kkt.layout, iterate
        self.y = y[:, layout.equalities :]
        self.count = max(z.shape[1], 1)
        self.mu = np.vecdot(self.y, z)[:, None] / self.count
        self.dual_residual = program.transposed_times(y) + program.c
        self.primal_residual = program.rows(u)
        self.primal_residual[:, layout.equalities :] += z
        self.primal_residual[:, layout.first_curved :] -= psi(layout, y)

    def take(self) -> tuple[Iterate, Floats]:
        """The next iterate, and the length of the step to it."""
        kkt, layout, (u, y, z) = self.kkt, self.kkt.layout, self.iterate
        e, first_curved = layout.equalities, layout.first_curved
        diagonals, style = weights(layout, y, z), self.style
        columns, groups = kkt.scales(diagonals.G, np.abs(y) + self.mu)
        kkt.factor(diagonals, style.primal * columns + DRAG * self.mu, style.dual * groups)

        # The predictor aims at μ = 0. How far it gets sets the corrector's aim.
        aim = self._direction(self.dual_residual, self.primal_residual.copy(), -z)
        reached = np.minimum(aim.limit, 1.0)
        mu = np.vecdot(self._moved(aim, reached)[:, e:], z + reached * aim.dz)[:, None] / self.count
        sigma = np.minimum(mu / np.maximum(self.mu, TINY), 1.0) ** 3

        # The corrector also makes up for the second-order terms in y z, λ p and log p.
        bend = np.zeros_like(y)
        bend[:, first_curved:] = reached * aim.common * aim.own * y[:, first_curved:]
        dual = (1 - sigma) * self.dual_residual + kkt.program.transposed_times(bend)
        primal = (1 - sigma) * self.primal_residual
        primal[:, first_curved:] += 0.5 * reached * aim.own * aim.own
        shift = (sigma * self.mu - reached * aim.dy[:, e:] * aim.dz - bend[:, e:] * z) / self.y - z
        step = self._direction(dual, primal, shift)

        reach = np.maximum(style.reach, np.minimum(1 - sigma, style.boldest_reach))
        length = np.minimum(reach * step.limit, 1.0)
        return Iterate(
            u + length * step.du, self._moved(step, length), z + length * step.dz
        ), length

    def _direction(self, dual: Floats, primal: Floats, shift: Floats) -> _Direction:
        """Solve F'dy = -dual, F du + dz - ∇ψ dy = -primal, and dz + z dy / y = shift."""
        layout, (_, y, z) = self.kkt.layout, self.iterate
        primal[:, layout.equalities :] += shift
        du, dy = self.kkt.respond(dual, primal, corrected=self.mu.min() < self.style.correct_below)
        relative = dy[:, layout.equalities :] / self.y
        dz = shift - z * relative
        total, change = (
            layout.curved_multipliers(each[:, layout.first_curved :]) for each in (y, dy)
        )
        common = layout.spread(change / total)
        relative[:, layout.linear :] -= common
        falls = np.concatenate([relative, dz / z, change / total], axis=1)
        limit = -1 / falls.min(axis=1, keepdims=True, initial=-LEAST_FALL)
        return _Direction(du, dy, dz, common, relative[:, layout.linear :], limit)

    def _moved(self, direction: _Direction, length: Floats) -> Floats:
        y, first_curved = self.iterate.y, self.kkt.layout.first_curved
        moved = y + length * direction.dy
        moved[:, first_curved:] = (
            y[:, first_curved:] * (1 + length * direction.common) * (1 + length * direction.own)
        )
        return moved
