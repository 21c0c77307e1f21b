"""How a copy of a problem, made by pickling or `deepcopy`, still knows the original's parts."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any, TypeVar

Part = TypeVar("Part", bound="Identified")


def new_key() -> bytes:
    """Bytes that no other object has, in any process."""
    return os.urandom(12)


class Identified:
    """An object that shares a key with its copies, each of which records how it descends."""

    _key: bytes
    #: One new key for each copying on the way from the original.
    _descent: tuple[bytes, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._descent = (*self._descent, new_key())


def nearest_copy(wanted: Identified, candidates: Iterable[Part]) -> Part | None:
    """The candidate that stands for `wanted`; None if none does, or if two do equally.

    With b = deepcopy(a), a pickled model of both has two parts with a's key. The one that stands
    for b shares more of b's descent. The one that stands for a is fewer copyings away from a.
    """

    def nearness(part: Part) -> tuple[int, int]:
        shared = len(set(part._descent) & set(wanted._descent))
        return shared, -len(part._descent)

    copies = [part for part in candidates if part._key == wanted._key]
    if len(copies) <= 1:
        return copies[0] if copies else None
    best, second, *_ = sorted(copies, key=nearness, reverse=True)
    return None if nearness(best) == nearness(second) else best
