"""Size a chain of inverters for the least delay, and trade delay against area."""

import numpy as np

import llcp as cp

# A gate's delay is the load that it drives over its own size. The first gate has size 1.
gates = 5
size = cp.Variable(gates, name="size")
load = cp.Parameter(name="load", pos=True, value=243)
area = cp.Parameter(name="area", pos=True, value=500)

delay = cp.sum(cp.hstack([size[1:], load]) / size)
problem = cp.Problem(cp.Minimize(delay), [size[0] == 1, size >= 1, cp.sum(size) <= area])
problem.solve()
print(problem.solution, end="\n\n")

# With area to spare, each gate is larger than the last by one factor: the fifth root of the load.
assert np.allclose(size.value, 3.0 ** np.arange(gates), 1e-10)

areas = [4, 10, 20, 40, 80, 160]
sweep = problem.compile().solve_batch({area: areas})
for limit, status, value in zip(areas, sweep.status, sweep.value, strict=True):
    print(f"area {limit:3}: {f'delay {value:.3f}' if status == cp.OPTIMAL else status}")
assert sweep.status[0] == cp.INFEASIBLE and np.isclose(sweep.value[-1], 15)
