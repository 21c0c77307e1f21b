"""Long products of signed forms, each in a logarithmic number of multiplications."""

from __future__ import annotations

import numpy as np

from llcp.arrays import Bools, Ints
from llcp.canon.forms import Affine, Form
from llcp.canon.signed import SignedBuilder


def or_one(form: Form, chosen: Bools) -> Form:
    """The chosen entries, and 1 in place of the others."""
    return Form.add([form.without(~chosen), Form(Affine.zeros(form.size)).without(chosen)])


def grouped_product(builder: SignedBuilder, form: Form, group: Ints, size: int) -> Form:
    """Multiply neighbours within each group, which halves the groups, until one is left."""
    counts = np.bincount(group, minlength=size)
    while True:
        padded = Form.stack([form, Form(Affine.zeros(1))])
        halves = np.maximum((counts + 1) // 2, 1)
        owner = np.arange(size).repeat(halves)
        place = 2 * (np.arange(len(owner)) - (halves.cumsum() - halves)[owner])
        first = (counts.cumsum() - counts)[owner] + place
        left = np.where(place < counts[owner], first, form.size)
        right = np.where(place + 1 < counts[owner], first + 1, form.size)
        form = builder.product([builder.take(padded, left), builder.take(padded, right)])
        if form.size == size:
            return form
        counts = halves


def whole_power(builder: SignedBuilder, base: Form, exponents: Ints) -> Form:
    """Each entry to its integer exponent, by repeated squaring."""
    if (inverted := exponents < 0).any():
        inverse = builder.reciprocal(or_one(base, inverted))
        base = Form.add([inverse.without(~inverted), base.without(inverted)])
    factors, left = [Form(Affine.zeros(base.size))], np.abs(exponents)
    while left.any():
        factors.append(or_one(base, left % 2 == 1))
        left = left // 2
        base = builder.settle(base.without(left == 0))
        base = builder.product([base, base])
        if left.max() > 1:
            base = builder.settle(base)
    return builder.product(factors)
