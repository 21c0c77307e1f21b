"""Size a wing for the least drag in cruise. All units are SI.

The model is the simple wing of Hoburg and Abbeel, "Geometric Programming for Aircraft Design
Optimization". It is checked against the optimum that GPkit's documentation publishes for it.
"""

import numpy as np

import llcp as cp


def given(name, value):
    return cp.Parameter(name=name, value=value, pos=True)


density, viscosity = given("air density", 1.23), given("air viscosity", 1.78e-5)
form, oswald = given("form factor", 1.2), given("Oswald efficiency", 0.95)
wetted, thickness = given("wetted area ratio", 2.05), given("thickness ratio", 0.12)
fuselage, other_weight = given("fuselage drag area", 0.031), given("other weight", 4940)
landing_speed, most_lift = given("landing speed", 22), given("lift with flaps", 1.5)
load_factor = given("load factor", 3.8)

aspect, area, speed = (cp.Variable(name=name) for name in ("aspect ratio", "area", "speed"))
lift, weight, wing = (cp.Variable(name=name) for name in ("C_L", "weight", "wing weight"))

reynolds = density * speed * cp.sqrt(area / aspect) / viscosity
friction = 0.074 / reynolds**0.2
drag_coefficient = fuselage / area + form * friction * wetted + lift**2 / (np.pi * aspect * oswald)
spar = 8.71e-5 * load_factor * aspect**1.5 * cp.sqrt(other_weight * weight * area) / thickness
pressure = density * speed**2 / 2

problem = cp.Problem(
    cp.Minimize(pressure * area * drag_coefficient),
    [
        weight >= other_weight + wing,
        wing >= 45.24 * area + spar,
        weight <= pressure * area * lift,
        weight <= density * landing_speed**2 / 2 * area * most_lift,
    ],
)
problem.solve()
print(problem.solution)

published = {aspect: 8.46, area: 16.44, speed: 38.15, lift: 0.4988, weight: 7341, wing: 2401}
published[problem.objective.expr] = 303.1
for quantity, value in published.items():
    assert float(f"{quantity.value:.4g}") == value

slope = problem.solution.jacobian(area, landing_speed)
print(f"\nEach m/s more of landing speed changes the wing's area by {slope:.3f} square metres.")
