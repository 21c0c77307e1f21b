"""Size the sections of a power cable from a catalogue, with the least copper.

One feeder serves five buildings in a row. Each section must carry its current, and the voltage may
drop by at most 4% on the way to the last building.
"""

import numpy as np

import llcp as cp

SIZES = np.array([2.5, 4, 6, 10, 16, 25, 35, 50, 70, 95, 120])  # mm²
RESISTIVITY = 0.0175  # Ω mm² / m
DENSITY = 0.00896  # kg / (mm² m)
CURRENT_DENSITY = 4.0  # A / mm²

length = np.array([60, 45, 80, 35, 70])  # m
current = np.array([105, 80, 52, 31, 12])  # A
drops = 2 * RESISTIVITY * length * current  # V mm², there and back
masses = 2 * DENSITY * length  # kg / mm²

area = cp.Variable(5, name="area")
most_drop = cp.Parameter(name="most_drop", pos=True, value=0.04 * 230)
lightest = cp.Minimize(masses @ area)
limits = [drops @ area**-1 <= most_drop, current / area <= CURRENT_DENSITY]

continuous = cp.Problem(lightest, limits).solve()
print(f"With any size:      {continuous:6.1f} kg, for {area.value.round(1)} mm²")
rounded_up = SIZES[np.searchsorted(SIZES, area.value)]
print(f"Those rounded up:   {masses @ rounded_up:6.1f} kg, for {rounded_up} mm²")

problem = cp.Problem(lightest, [*limits, cp.FiniteSet(area, SIZES)])
problem.solve()
print(f"From the catalogue: {problem.value:6.1f} kg, for {area.value} mm² ({problem.status})")

# The check: try all 11⁵ designs.
designs = np.stack(np.meshgrid(*[SIZES] * 5), axis=-1).reshape(-1, 5)
cool = (current / designs <= CURRENT_DENSITY).all(axis=1)
allowed = designs[cool & ((1 / designs) @ drops <= most_drop.value)]
assert (area.value == allowed[np.argmin(allowed @ masses)]).all()
assert continuous < problem.value < masses @ rounded_up
