"""The exponential, the logarithm and entropy: the atoms that go beyond generalised posynomials."""

from typing import Any

import numpy as np

from llcp.arrays import Floats
from llcp.atoms.naming import named
from llcp.canon.builder import Builder
from llcp.canon.forms import Form
from llcp.language.atom import Elementwise
from llcp.language.constants import as_expression
from llcp.language.conversion import converted
from llcp.language.curvature import CONCAVE, CONVEX, NONMONOTONE, POSITIVE
from llcp.language.expression import Expression


class Exp(Elementwise):
    """exp(x). Its logarithm is the smallest t with exp(u) <= t, where u = log x."""

    symbol, curvature = "exp", CONVEX

    def result_signs(self) -> int:
        return POSITIVE

    def function(self, *args: Floats) -> Floats:
        return np.exp(args[0])

    def slope(self, k: int, value: Floats, *args: Floats) -> Floats:
        return value

    def rewrite(self, builder: Builder, *forms: Form) -> Form:
        # The exponential of a sum is the product over its terms. With no term it is 1.
        terms = forms[0].terms
        t = builder.variables(terms.size)
        builder.exponential(terms, t)
        return Form(t.moved(forms[0].owners, self.size))


class Log(Elementwise):
    """log(x), for x > 1. Its logarithm is the largest t with exp(t) <= u."""

    symbol, curvature, domain = "log", CONCAVE, "{0} > 1"

    def function(self, *args: Floats) -> Floats:
        return np.log(args[0])

    def slope(self, k: int, value: Floats, *args: Floats) -> Floats:
        return 1 / args[0]

    def rewrite(self, builder: Builder, *forms: Form) -> Form:
        t = builder.variables(self.size)
        builder.exponential(t, builder.positive_logs(forms[0], "the argument of a logarithm"))
        return Form(t)


class Entropy(Elementwise):
    """-x log(x), for x < 1. Its logarithm is u + t, for the largest t with exp(t) <= -u."""

    symbol, curvature, monotonicity, domain = "entr", CONCAVE, (NONMONOTONE,), "{0} < 1"

    def function(self, *args: Floats) -> Floats:
        return np.where(args[0] == 0, 0.0, -args[0] * np.log(args[0]))

    def slope(self, k: int, value: Floats, *args: Floats) -> Floats:
        return -1 - np.log(args[0])

    def support(self, *marks: Floats) -> Floats:
        return marks[0]

    def rewrite(self, builder: Builder, *forms: Form) -> Form:
        u = forms[0].terms
        t = builder.variables(u.size)
        builder.exponential(t, -u)
        return Form(u + t, forms[0].owner, self.size)


def exp(x: Any) -> Expression:
    """The exponential of each entry."""
    return Exp(as_expression(x))


def log(x: Any) -> Expression:
    """The natural logarithm of each entry, on the domain x > 1."""
    return Log(as_expression(x))


def entr(x: Any) -> Expression:
    """The entropy -x log(x) of each entry, on the domain x < 1."""
    return Entropy(as_expression(x))


def xexp(x: Any) -> Expression:
    """x exp(x), entry by entry."""
    x = converted(as_expression(x), None, "xexp")
    return named(x * Exp(x), "xexp", x)
