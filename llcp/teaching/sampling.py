"""An expression as a plain function of its variables, at many points at once."""

from collections.abc import Mapping

import numpy as np

from llcp.arrays import Floats
from llcp.errors import ParameterError
from llcp.language.curvature import ZERO
from llcp.language.expression import VARIABLES, Expression
from llcp.language.leaves import Variable
from llcp.language.tape import Tape


def values_at(
    expression: Expression,
    points: Mapping[Variable, Floats],
    jitter: np.random.Generator | None = None,
) -> Floats:
    """The flat values at a batch of flat points: NaN outside the domain, or where not positive.

    With `jitter`, every operation makes a random error much larger than its rounding error.
    """
    tape, leaves = Tape([expression]), dict[Expression, Floats](points.items())
    for parameter in expression.parameters():
        if parameter.value is None:
            raise ParameterError(f"No value is set for {parameter}. Set {parameter}.value first.")
        leaves[parameter] = np.reshape(parameter.value, (1, -1))
    values = {**{node: node._constant.reshape(1, -1) for node in tape.constants}, **leaves}
    if jitter:
        values |= {x: p * (1 + 1e-13 * jitter.standard_normal(p.shape)) for x, p in points.items()}
    trusted = np.ones((max(map(len, points.values())), 1), bool)
    with np.errstate(all="ignore"):
        for atom in tape.atoms:
            value = atom.evaluate(*[values[arg] for arg in atom._args])
            values[atom] = (
                value * (1 + 1e-13 * jitter.standard_normal(value.shape)) if jitter else value
            )
            good = (value == 0) & bool(atom._signs & ZERO) | (np.abs(np.log(np.abs(value))) < 700)
            if atom.domain and atom._depends & VARIABLES:
                good &= value >= 0
            trusted &= good.all(axis=1, keepdims=True)
    return np.where(trusted & (values[expression] > 0), values[expression], np.nan)
