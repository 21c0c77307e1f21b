"""The paper's maps C, from parameters α to β, and R, from u back to the variables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Generic, NoReturn, TypeVar

import numpy as np

from llcp.arrays import Floats, Ints, entry_name, scatter
from llcp.errors import ParameterError
from llcp.language.curvature import NEGATIVE, POSITIVE, ZERO
from llcp.language.expression import Expression
from llcp.language.leaves import Parameter, Variable
from llcp.language.tape import Tape, Values
from llcp.text.plain import brief, enumeration

Node = TypeVar("Node", bound=Expression)


class Packing(Generic[Node]):
    """Where each of some nodes lies in one flat vector."""

    def __init__(self, nodes: Iterable[Node], start: int = 0) -> None:
        self.spans: dict[Node, slice] = {}
        for node in nodes:
            self.spans[node] = slice(start, start + node.size)
            start += node.size
        self.size = start


class ParameterMap:
    """C. Each slot of β is 1, an entry of a variable-free expression, or the logarithm of one.

    The *source* of the slots is [α, the entries of the evaluated expressions, 1].
    """

    def __init__(
        self,
        parameters: Sequence[Parameter],
        slots: Sequence[tuple[Expression, bool]],
    ) -> None:
        self.packing = Packing(parameters)
        #: Where each parameter lies in α, and the length of α.
        self.spans, self.size = self.packing.spans, self.packing.size
        self._evaluated = Packing({node: 0 for node, _ in slots if node._args}, self.packing.size)
        self._tape = Tape(self._evaluated.spans)
        self._spans: dict[Expression, slice] = {**self.packing.spans, **self._evaluated.spans}  # type: ignore[dict-item]
        self._slots = list(slots)

        origins, wanted = [np.array([self._evaluated.size])], [np.zeros(1, int)]
        for node, logged in slots:
            origins.append(np.arange(self._spans[node].start, self._spans[node].stop))
            wanted.append(np.full(node.size, POSITIVE if logged else 0))
            if logged and node._nonzero is not None:
                wanted[-1] = np.where(node._nonzero[0], POSITIVE, ZERO)
        self._origin, signs = np.concatenate(origins), np.concatenate(wanted)
        self._logged, self._vanishing = signs == POSITIVE, signs == ZERO

        # Open limits on α, so that all parameters are checked in two comparisons.
        tiny, sizes = np.nextafter(0, 1), [p.size for p in parameters]
        low = [
            -np.inf if p._signs & NEGATIVE else -tiny if p._signs & ZERO else 0 for p in parameters
        ]
        high = [np.inf if p._signs & POSITIVE else tiny for p in parameters]
        self._low, self._high = np.repeat(low, sizes), np.repeat(high, sizes)
        self._symmetric = [p for p in parameters if p.symmetric]

    def check(self, alpha: Floats, batched: bool) -> None:
        """Refuse values that break their parameter's declaration."""
        fine = np.count_nonzero((alpha > self._low) & (alpha < self._high)) == alpha.size
        for parameter in self._symmetric if fine else self.packing.spans:
            parameter._check(alpha[:, self._spans[parameter]], batched)

    def _values(self, alpha: Floats) -> Values:
        if not self._evaluated.spans:
            return {}
        return self._tape.evaluate(
            {leaf: alpha[:, self._spans[leaf]] for leaf in self._tape.leaves}
        )

    def _slot_values(self, alpha: Floats, values: Values, last: float) -> Floats:
        source = np.zeros((len(alpha), self._evaluated.size + 1))
        source[:, : self.packing.size], source[:, -1] = alpha, last
        for node, span in self._evaluated.spans.items():
            if node in values:
                source[:, span] = values[node]
        return source.take(self._origin, axis=1)

    def __call__(self, alpha: Floats, first_member: int | None = None) -> Floats:
        """β = C(α). For a batch, `first_member` numbers the first row in messages."""
        beta = self._slot_values(alpha, self._values(alpha), 1.0)
        if self._evaluated.spans:
            good = np.where(self._vanishing, beta == 0, np.isfinite(beta))
            if not (good := good & ((beta > 0) | ~self._logged)).all():
                member, slot = np.argwhere(~good)[0]
                where = "" if first_member is None else f" in batch member {first_member + member}"
                self._refuse(slot, f"{beta[member, slot]:g}{where}")
        return np.log(beta, out=beta, where=self._logged)

    def describe(self, slot: int) -> tuple[Expression, int, bool]:
        """The expression behind a slot, its entry, and whether the slot holds its logarithm."""
        ends = np.cumsum([node.size for node, _ in self._slots])
        k = int(np.searchsorted(ends, slot))
        node, logged = self._slots[k]
        return node, slot - 1 - (ends[k] - node.size), logged

    def _refuse(self, slot: int, found: str) -> NoReturn:
        node, entry, _ = self.describe(slot)
        need = "finite" if not self._logged[slot] else "positive and finite"
        need = "zero, as its constant zeros promised" if self._vanishing[slot] else need
        subject = f"entry {entry_name(entry, node.shape)}" if node.shape else "it"
        names = enumeration([parameter.name() for parameter in node.parameters()])
        raise ParameterError(
            f"{brief(node)} must be {need}, but {subject} is {found}. Check the value of {names}."
        )

    def _divisors(self, alpha: Floats, values: Values) -> Floats:
        return np.where(self._logged, self._slot_values(alpha, values, 1.0), 1.0)

    def push(self, alpha: Floats, change: Floats) -> Floats:
        """DC(α) dα."""
        values = self._values(alpha)
        seeds = {leaf: change[:, self._spans[leaf]] for leaf in self._tape.leaves}
        changes = self._tape.push(values, seeds)
        return self._slot_values(change, changes, 0.0) / self._divisors(alpha, values)

    def pull(self, alpha: Floats, gradient: Floats) -> Floats:
        """DC(α)' times a gradient in β."""
        values = self._values(alpha)
        gradient = gradient / self._divisors(alpha, values)
        source = scatter(gradient, self._origin, self._evaluated.size + 1)
        seeds = {node: source[:, span] for node, span in self._evaluated.spans.items()}
        for leaf, share in self._tape.pull(values, seeds).items():
            source[:, self._spans[leaf]] += share
        return source[:, : self.packing.size]


class RecoveryMap:
    """R. The variables, packed into one vector x, are the exponentials of some columns of u."""

    def __init__(self, columns: dict[Variable, Ints], n: int) -> None:
        self.packing = Packing(columns)
        #: Where each variable lies in x, and the length of x.
        self.spans, self.size = self.packing.spans, self.packing.size
        self.columns, self._n = np.concatenate([np.zeros(0, np.intp), *columns.values()]), n

    def __call__(self, u: Floats) -> Floats:
        """x = R(u)."""
        return np.exp(u.take(self.columns, axis=1))

    def pull(self, x: Floats, gradient: Floats) -> Floats:
        """DR(u)' times a gradient in x."""
        return scatter(np.where(gradient == 0, 0.0, x * gradient), self.columns, self._n)

    def names(self, chosen: np.ndarray) -> list[str]:
        """The variables' entries that a mask on u picks. A whole variable goes by its own name."""
        picked, names = chosen[self.columns], []
        for variable, span in self.packing.spans.items():
            entries = np.flatnonzero(picked[span])
            if 0 < len(entries) == variable.size:
                names.append(variable.name())
            else:
                names += [variable.name() + entry_name(k, variable.shape) for k in entries]
        return names
