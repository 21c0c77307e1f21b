"""The search for the best fit, among the many local minima of its error.

Each round is a race: every start gets a few steps, and the best few get more. The first round
starts from planes that touch the data at random places. Each later round starts from the best fit
so far, with one of its planes moved to where the data lies above the others.
"""

from typing import Literal, TypeAlias

import numpy as np

from llcp.arrays import Floats
from llcp.fitting.descent import Points, descend
from llcp.fitting.planes import Planes
from llcp.tolerances.fitting import EXACT_ERROR, FINAL_GAIN, ROUGH_GAIN, SAME_MINIMUM

Kind: TypeAlias = Literal["posynomial", "max", "softmax", "implicit"]

#: The starts of each round. A maximum gets twice as many: it has more minima, and cheaper steps.
ROUNDS = (16, 8, 8)
#: The stages of a race: how many steps each fit gets, and how many fits go on.
STAGES = ((15, 4), (60, 3))
#: The races see about this many samples for each parameter, and at least the second number.
SAMPLES_PER_PARAMETER, LEAST_SAMPLES = 25, 500
#: The finalists get the first number of steps on all the samples, and the winner the second.
FINALISTS, FINALIST_STEPS, WINNER_STEPS = 3, 20, 1000
#: On a small table the finalists get more steps: this many, over the number of samples.
FINALIST_WORK = 50_000


def best_planes(
    points: Points, terms: int, kind: Kind, spread: float, rng: np.random.Generator
) -> Planes:
    """The best fit found to standardised points, whose v was divided by `spread`."""
    size, count = points.design.shape
    enough = max(LEAST_SAMPLES, SAMPLES_PER_PARAMETER * terms * size)
    few = points.select(rng.choice(count, enough, replace=False)) if count > enough else points
    starts = _Starts(few, terms, kind, spread, rng)
    sharpen = kind in ("softmax", "implicit")

    leaders: list[Planes] = []
    for entrants in ROUNDS:
        numbers = range(2 * entrants if kind == "max" else entrants)
        if leaders and terms > 2:
            field = [starts.moved(leaders[0], k % terms) for k in numbers]
        else:
            field = [starts.fresh() for _ in numbers]
        for steps, kept in STAGES:
            field = [descend(few, each, sharpen, steps, ROUGH_GAIN) for each in field]
            field = _ranked(few, field)[:kept]
        leaders = _ranked(few, leaders + field)
        if few.error(leaders[0]) < EXACT_ERROR:
            break

    steps = max(FINALIST_STEPS, FINALIST_WORK // count)
    finalists = [descend(points, each, sharpen, steps, ROUGH_GAIN) for each in leaders[:FINALISTS]]
    return descend(points, min(finalists, key=points.error), sharpen, WINNER_STEPS, FINAL_GAIN)


def _ranked(points: Points, field: list[Planes]) -> list[Planes]:
    """The best fit of each minimum, in order of error."""
    errors = np.array([points.error(each) for each in field])
    order = errors.argsort(kind="stable")
    apart = np.diff(errors[order], prepend=-np.inf) > SAME_MINIMUM * errors[order]
    return [field[k] for k in order[apart]]


class _Starts:
    """Random fits to start from."""

    def __init__(
        self, points: Points, terms: int, kind: Kind, spread: float, rng: np.random.Generator
    ) -> None:
        self.points, self.terms, self.kind, self.spread, self.rng = points, terms, kind, spread, rng
        self.count = len(points.v)

    def fresh(self) -> Planes:
        """Planes that follow the data near some random samples."""
        centres = self.rng.choice(self.count, self.terms, replace=self.count < self.terms)
        rows = np.array([self._plane_near(centre, 0.5 / self.terms) for centre in centres])
        if self.kind == "max":
            return Planes(rows, np.array([np.inf]))
        if self.kind == "posynomial":
            # A sum blends its planes widely, so they must fan out more than the data's slopes.
            middle = rows.mean(axis=0)
            rows = middle + (rows - middle) * self.rng.uniform(1, 3)
            sharpness = np.array([self.spread])
        else:
            sharpness = np.full(self.terms if self.kind == "implicit" else 1, self._between(1, 20))
        rows[:, 0] += np.mean(self.points.v - Planes(rows, sharpness)(self.points.design))
        return Planes(rows, sharpness)

    def moved(self, planes: Planes, k: int) -> Planes:
        """The same fit with plane k moved, most likely to where the others fall shortest."""
        design = self.points.design
        others = planes.select(np.delete(np.arange(self.terms), k))(design)
        weights = np.maximum(self.points.v - others, EXACT_ERROR) ** 2
        centre = self.rng.choice(self.count, p=weights / weights.sum())
        rows, sharpness = planes.rows.copy(), planes.sharpness.copy()
        rows[k] = self._plane_near(centre, self._between(0.02, 0.3))
        if self.kind == "implicit":
            sharpness[k] = self._between(1, 20)
        if self.kind != "max":  # lower it until it is nowhere the largest term
            rows[k, 0] -= np.max(rows[k] @ design - others) + 1 / sharpness[k % len(sharpness)]
        return Planes(rows, sharpness)

    def _plane_near(self, centre: int, share: float) -> Floats:
        """The best plane through the share of the samples that is nearest to one of them."""
        design = self.points.design
        stretch = self.rng.lognormal(size=len(design))  # it varies the neighbourhood's shape
        distances = stretch @ (design - design[:, [centre]]) ** 2
        count = max(2 * len(design), int(share * self.count))
        return self.points.select(distances.argsort(kind="stable")[:count]).plane()

    def _between(self, low: float, high: float) -> float:
        """A random number whose logarithm is uniform."""
        return float(low * (high / low) ** self.rng.random())
