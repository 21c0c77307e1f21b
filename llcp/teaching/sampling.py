"""An expression as a plain function of its variables, at many points at once."""

from collections.abc import Mapping

import numpy as np

from llcp.arrays import Floats
from llcp.errors import ParameterError
from llcp.expression import VARIABLES, Expression
from llcp.leaves import Variable
from llcp.tape import Tape


def values_at(expression: Expression, points: Mapping[Variable, Floats]) -> Floats:
    """The flat values at a batch of flat points: NaN outside the domain, or where not positive."""
    tape, leaves = Tape([expression]), dict[Expression, Floats](points.items())
    for parameter in expression.parameters():
        if parameter.value is None:
            raise ParameterError(f"No value is set for {parameter}. Set {parameter}.value first.")
        leaves[parameter] = np.reshape(parameter.value, (1, -1))
    values = tape.evaluate(leaves)
    inside = (values[expression] > 0) & np.isfinite(values[expression])
    for atom in tape.atoms:
        if atom.domain and atom.depends & VARIABLES:
            inside &= (values[atom] >= 0).all(axis=1, keepdims=True)
    return np.where(inside, values[expression], np.nan)
