"""Atoms that are trusted only for some values, and say so when a solution has others."""

from llcp.arrays import Bools, Floats
from llcp.language.atom import Atom


class Watched(Atom):
    """An atom whose arguments are looked at after each solve of a model that holds it."""

    def doubts(self, *args: Floats) -> list[tuple[Bools, str]]:
        """Each doubt about these values: which batch members it concerns, and a sentence.

        The sentence gives the numbers of the first of those members.
        """
        raise NotImplementedError
