"""Guesses at good choices. They are no part of the proof, but a good choice closes boxes early."""

from __future__ import annotations

import numpy as np

from llcp.solvers.discrete.best import Best
from llcp.solvers.discrete.boxes import Boxes
from llcp.solvers.discrete.propagation import Propagation
from llcp.tolerances.discrete import CLOSING_GAP, ON_A_CHOICE

#: Each step of a dive fixes this share of the entries that are still free.
DIVE_SHARE = 1 / 3
#: A value is rounded up if it is more than such a share of the way to the next allowed one.
THRESHOLDS = np.array([0.5, 0.4, 0.6, 0.25, 0.75, 0.01, 0.99])
#: The most guesses that are solved in one round.
MOST_SOLVED = 6


class Guesses:
    """Rounded relaxed solutions; and a *dive*, which fixes a few entries, solves, and repeats."""

    def __init__(self, best: Best, propagation: Propagation) -> None:
        self.best, self.choices, self.propagation = best, best.choices, propagation
        self._made: set[int] = set()

    def make(self, fresh: Boxes, dives: Boxes, most: int) -> Boxes:
        """New guesses, from the last round's open boxes and from its steps of dives."""
        fresh = fresh[fresh.bound.argsort()[:MOST_SOLVED]]
        dives = dives[dives.bound < self.best.value - CLOSING_GAP]
        deeper = self._deeper(dives if len(dives) else fresh[:1])
        guesses = Boxes.join([deeper, self._rounded(Boxes.join([dives, fresh]))])
        guesses, alive = self.propagation.shrink(guesses, self.best.value)
        chosen: list[int] = []
        for k in np.flatnonzero(alive).tolist():
            key = hash(guesses.low[k].tobytes() + guesses.high[k].tobytes())
            if len(chosen) < min(most + 1, MOST_SOLVED) and key not in self._made:
                self._made.add(key)
                chosen.append(k)
        return guesses[np.array(chosen, np.intp)]

    def _rounded(self, boxes: Boxes) -> Boxes:
        """Each box's relaxed solution, rounded at each threshold."""
        below = np.clip(self.choices.below(boxes.point), boxes.low, boxes.high)
        above = np.minimum(below + 1, boxes.high)
        lower, upper = self.choices.logs(below), self.choices.logs(above)
        shares = (boxes.point - lower) / (upper - lower)
        places = np.concatenate(np.where(shares > THRESHOLDS[:, None, None], above, below))
        copies = boxes[np.tile(np.arange(len(boxes)), len(THRESHOLDS))]
        return Boxes(places, places, copies.point, copies.bound)

    def _deeper(self, boxes: Boxes) -> Boxes:
        """Each box with more entries fixed: those that are nearest to an allowed value."""
        places = np.clip(self.choices.nearest(boxes.point), boxes.low, boxes.high)
        free = boxes.low < boxes.high
        distances = np.where(free, np.abs(self.choices.logs(places) - boxes.point), np.inf)
        settled = distances <= ON_A_CHOICE
        quota = settled.sum(axis=1) + np.floor(DIVE_SHARE * (free & ~settled).sum(axis=1))
        fixed = distances.argsort(axis=1).argsort(axis=1) < quota[:, None]
        low, high = np.where(fixed, places, boxes.low), np.where(fixed, places, boxes.high)
        return Boxes(low, high, boxes.point, boxes.bound)
