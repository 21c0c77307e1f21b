"""What an expression is rewritten to: for each entry, a sum of exponentials of affine functions."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from llcp.arrays import Bools, Floats, Ints, check_size, ranges
from llcp.tolerances.rewriting import CANCELLED

#: A key is column << SHIFT | slot. Column 0 and slot 0 both stand for the number 1.
SHIFT = 32
SLOT_MASK = (1 << SHIFT) - 1

_FIELDS = attrgetter("row", "key", "weight")
_NONE, _FIRST = np.zeros(0, np.intp), np.zeros(1, np.intp)


class Buckets:
    """Items by label, so that choosing some labels costs only as much as what they hold."""

    def __init__(self, labels: Ints, size: int) -> None:
        self.counts = np.bincount(labels, minlength=size)
        self.starts = self.counts.cumsum() - self.counts
        self.order = labels.argsort(kind="stable")
        self.one_each = len(labels) == size and bool(self.counts.all())

    def select(self, index: Ints) -> tuple[Ints, Ints]:
        """The items whose label is index[k], for each k in turn; and the k of each item."""
        if self.one_each:
            return self.order[index], np.arange(len(index))
        counts = self.counts[index]
        return self.order[ranges(self.starts[index], counts)], np.arange(len(index)).repeat(counts)


class Affine:
    """`size` affine functions of u, whose numbers are affine in β.

    Entry k adds weight[k] * β[slot] * u[column] to function row[k]. Entries are in no order, and
    may repeat. Nothing here is ever changed in place.
    """

    __slots__ = ("_buckets", "key", "row", "size", "weight")

    def __init__(self, size: int, row: Ints, key: Ints, weight: Floats) -> None:
        self.size, self.row, self.key, self.weight = size, row, key, weight
        self._buckets: Buckets | None = None

    @staticmethod
    def zeros(size: int) -> Affine:
        return Affine(size, _NONE, _NONE, np.zeros(0))

    @staticmethod
    def numbers(values: Floats) -> Affine:
        """Constant functions."""
        if len(values) == 1:
            return Affine(1, _FIRST, _FIRST, values)
        row = np.flatnonzero(values)
        return Affine(len(values), row, np.zeros_like(row), values[row])

    @staticmethod
    def units(key: Ints) -> Affine:
        """One column or slot for each function."""
        return Affine(len(key), np.arange(len(key)), key, np.ones(len(key)))

    @staticmethod
    def add(parts: Sequence[Affine]) -> Affine:
        """The sum, function by function."""
        if len(parts) == 1:
            return parts[0]
        rows, key, weight = _joined(parts)
        return Affine(parts[0].size, np.concatenate(rows), key, weight)

    @staticmethod
    def stack(parts: Sequence[Affine]) -> Affine:
        """The functions of each part in turn."""
        if len(parts) <= 1:
            return parts[0] if parts else Affine.zeros(0)
        (rows, key, weight), sizes = _joined(parts), [part.size for part in parts]
        return Affine(sum(sizes), offset(rows, sizes), key, weight)

    @property
    def buckets(self) -> Buckets:
        if self._buckets is None:
            self._buckets = Buckets(self.row, self.size)
        return self._buckets

    def __add__(self, other: Affine) -> Affine:
        return Affine.add([self, other])

    def __neg__(self) -> Affine:
        return Affine(self.size, self.row, self.key, -self.weight)

    def __sub__(self, other: Affine) -> Affine:
        return self + -other

    def scaled(self, factors: Floats) -> Affine:
        """Each function times its number, or all times one."""
        weight = self.weight * (factors if len(factors) == 1 else factors[self.row])
        return Affine(self.size, self.row, self.key, weight)

    def take(self, index: Ints) -> Affine:
        """Function k of the result is function index[k]."""
        entries, row = self.buckets.select(index)
        return Affine(len(index), row, self.key[entries], self.weight[entries])

    def moved(self, target: Ints, size: int) -> Affine:
        """Function k is added into function target[k] of the result."""
        return Affine(size, target[self.row], self.key, self.weight)

    def compact(self) -> Affine:
        """The same functions, with entries sorted, repeats summed and zeros dropped."""
        if not len(self.row):
            return self
        order = np.lexsort((self.key, self.row))
        row, key, weight = self.row[order], self.key[order], self.weight[order]
        fresh = np.concatenate([[True], (row[1:] != row[:-1]) | (key[1:] != key[:-1])])
        first = np.flatnonzero(fresh)
        total = np.add.reduceat(weight, first)
        cancelled = np.abs(total) < CANCELLED * np.add.reduceat(np.abs(weight), first)
        kept = ~cancelled & (total != 0)
        return Affine(self.size, row[first[kept]], key[first[kept]], total[kept])


def _joined(parts: Sequence[Affine]) -> tuple[Sequence[Ints], Ints, Floats]:
    rows, keys, weights = zip(*map(_FIELDS, parts), strict=True)
    check_size(sum(map(len, rows)), "The rewritten model")
    return rows, np.concatenate(keys), np.concatenate(weights)


class Form:
    """`size` entries, each the sum of exp(term) over the terms that it owns.

    An entry with no term is zero. With no `owner`, entry k is the monomial exp(term k).
    """

    __slots__ = ("_buckets", "owner", "size", "terms")

    def __init__(self, terms: Affine, owner: Ints | None = None, size: int = 0) -> None:
        self.terms, self.owner = terms, owner
        self.size = terms.size if owner is None else size
        self._buckets: Buckets | None = None

    @staticmethod
    def masked(logs: Affine, zeros: Bools | None) -> Form:
        """Monomials with these logarithms, but zero where `zeros` says."""
        if zeros is None or not zeros.any():
            return Form(logs)
        kept = np.flatnonzero(~zeros)
        return Form(logs.take(kept), kept, logs.size)

    @staticmethod
    def add(parts: Sequence[Form]) -> Form:
        """The sum, entry by entry."""
        owner = np.concatenate([part.owners for part in parts])
        return Form(Affine.stack([part.terms for part in parts]), owner, parts[0].size)

    @staticmethod
    def stack(parts: Sequence[Form]) -> Form:
        """The entries of each part in turn."""
        terms = Affine.stack([part.terms for part in parts])
        if all(part.owner is None for part in parts):
            return Form(terms)
        sizes = [part.size for part in parts]
        return Form(terms, offset([part.owners for part in parts], sizes), sum(sizes))

    @property
    def owners(self) -> Ints:
        """The entry that each term belongs to."""
        if self.owner is not None:
            return self.owner
        return _FIRST if self.size == 1 else np.arange(self.size)

    @property
    def buckets(self) -> Buckets:
        if self._buckets is None:
            self._buckets = Buckets(self.owners, self.size)
        return self._buckets

    @property
    def zeros(self) -> Bools | None:
        """Which entries are zero, or None if none is."""
        if self.owner is None or self.buckets.counts.all():
            return None
        return np.equal(self.buckets.counts, 0)

    def moved(self, target: Ints, size: int) -> Form:
        """Entry k is added into entry target[k] of the result."""
        return Form(self.terms, target if self.owner is None else target[self.owner], size)

    def without(self, dropped: Bools) -> Form:
        """The same, with some entries made zero."""
        kept = np.flatnonzero(~dropped[self.owners])
        return Form(self.terms.take(kept), self.owners[kept], self.size)


def offset(labels: Sequence[Ints], sizes: Sequence[int]) -> Ints:
    """Concatenate labels, counting each part's on from the `sizes` of the parts before it."""
    starts = np.array([0, *sizes[:-1]]).cumsum()
    shifts: Ints = starts.repeat([len(part) for part in labels])
    return np.concatenate(labels) + shifts
