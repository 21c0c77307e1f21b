"""Log-log curvature, monotonicity, signs, and the composition rule.

Each is a set of facts held in the bits of an integer: affine means convex *and* concave.
"""

from collections.abc import Iterable

UNKNOWN, CONVEX, CONCAVE, AFFINE = 0, 1, 2, 3
NONMONOTONE, INCREASING, DECREASING, INDEPENDENT = 0, 1, 2, 3

CURVATURE_NAMES = ("of unknown curvature", "log-log convex", "log-log concave", "log-log affine")
MONOTONICITY_NAMES = ("not monotone", "increasing", "decreasing", "constant")

#: Swaps convex with concave, or increasing with decreasing.
FLIP = (0, 2, 1, 3)


def through(monotonicity: int, fact: int) -> int:
    """What survives of an argument's curvature (or monotonicity) when a function is applied.

    An increasing function keeps it, a decreasing one flips it, and any function keeps "affine".
    """
    if fact == AFFINE or monotonicity == INCREASING:
        return fact
    if monotonicity == DECREASING:
        return FLIP[fact]
    return AFFINE if monotonicity == INDEPENDENT and fact else UNKNOWN


def compose(outer: int, monotonicities: Iterable[int], inner: Iterable[int]) -> int:
    """The composition rule: the curvature of h(g_1, ..., g_k).

    It is convex if h is convex and each g_i is affine, or convex where h increases, or concave
    where h decreases. Likewise for concave.
    """
    for kept in map(through, monotonicities, inner):
        outer &= kept
    return outer


# The signs that the entries of an expression may have.
NEGATIVE, ZERO, POSITIVE = 1, 2, 4
NONNEGATIVE, ANY_SIGN = ZERO | POSITIVE, NEGATIVE | ZERO | POSITIVE


def negated_signs(signs: int) -> int:
    """The signs of -a."""
    positive = POSITIVE if signs & NEGATIVE else 0
    negative = NEGATIVE if signs & POSITIVE else 0
    return positive | negative | (signs & ZERO)


def sum_signs(a: int, b: int) -> int:
    """The signs of a + b."""
    strict = (a | b) & ~ZERO
    return ANY_SIGN if strict == NEGATIVE | POSITIVE else strict | (a & b & ZERO)


def product_signs(a: int, b: int) -> int:
    """The signs of a * b."""
    signs = a & ZERO
    if a & POSITIVE:
        signs |= b
    if a & NEGATIVE:
        signs |= negated_signs(b)
    return signs
