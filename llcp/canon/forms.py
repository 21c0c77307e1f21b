"""What an expression is rewritten to: for each entry, a sum of exponentials of affine functions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from llcp.arrays import Bools, Ints
from llcp.canon.affine import SHIFT, SLOT_MASK, Affine, Buckets, offset

__all__ = ["SHIFT", "SLOT_MASK", "Affine", "Form"]

_FIRST = np.zeros(1, np.intp)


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
        terms, size = Affine.stack([part.terms for part in parts]), parts[0].size
        if size == 1:
            return Form(terms, np.zeros(terms.size, np.intp), 1)
        return Form(terms, np.concatenate([part.owners for part in parts]), size)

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
