"""The variables that appear only in vanishing terms, such as the power of an unused channel.

In logarithms the gradient in such a variable is as tiny as its terms are, so the first-order
conditions hold whether or not it should vanish. Only the signs tell.
"""

from __future__ import annotations

import numpy as np

from llcp.arrays import Bools, Floats
from llcp.numerics.composed import Composed, Evaluated
from llcp.numerics.indefinite import Indefinite
from llcp.tolerances.signomial import FAINT, GONE, STUNTED, UNBALANCED, VISIBLE


class Faint:
    """The faint columns at one point."""

    def __init__(
        self, functions: Composed, system: Indefinite, here: Evaluated, multipliers: Floats
    ) -> None:
        layout, self._u = functions.layout, here.u
        # The tiny multipliers that the barrier leaves on slack constraints are no part of this.
        held = layout.exact | (multipliers + here.f > 0)
        multipliers, gradient = functions.chained(multipliers * held, here.slope)
        y = here.slope * multipliers[layout.group]
        self._weights = weights = system.diagonal(np.abs(y))
        #: The mean exponent of each column, with which its terms grow.
        self._exponents = weights / functions.program.transposed_times(np.abs(y)[None])[0]
        self._faint = (weights > 0) & (weights < FAINT) & ~layout.defined
        # Its weight must come from terms that vanish, and not from multipliers that do.
        solid, _ = functions.chained(multipliers * (np.abs(multipliers) > FAINT), here.slope)
        in_terms = system.diagonal(np.abs(here.slope * solid[layout.group]) * layout.bent)
        self._faint &= np.isfinite(self._exponents) & (in_terms > (1 - UNBALANCED) * weights)
        self._concave = system.diagonal(y * layout.bent) < 0
        #: Positive where the objective would gain by the terms' shrinking, and negative by growing.
        self._pull = np.where(self._faint, gradient * self._exponents / weights, 0.0)

    def _moved(self, columns: Bools, weight: float) -> Floats:
        return np.where(
            columns, self._u + np.log(weight / self._weights) / self._exponents, self._u
        )

    def is_stunted(self) -> bool:
        """Whether some vanishing term would help by growing."""
        return bool(((self._pull < -STUNTED) & self._concave).any())

    def revived(self) -> Floats:
        """The point with every vanishing term just visible."""
        return self._moved(self._faint, VISIBLE)

    def vanished(self) -> Floats | None:
        """The point with the variables that are running to 0 lost in rounding, if there are any."""
        falling = (self._pull > UNBALANCED) & (self._exponents > 0) & (self._weights > GONE)
        return self._moved(falling, GONE) if falling.any() else None
