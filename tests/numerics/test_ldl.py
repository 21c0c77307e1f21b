"""The kernel's sparse factorisation, against dense linear algebra."""

import numpy as np
import pytest
import scipy.sparse as sp

ldl = pytest.importorskip("llcp.numerics.kernel.ldl")


def grid(side):
    line = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side))
    return sp.kronsum(line, line)


def scattered(shape, density, rng):
    return sp.csr_array(1.0 * (rng.random(shape) < density))


def bipartite(left, right, density, rng):
    block = scattered((left, right), density, rng)
    return sp.block_array([[None, block], [block.T, None]])


PATTERNS = {
    "empty": lambda rng: sp.csr_array((0, 0)),
    "one": lambda rng: sp.csr_array((1, 1)),
    "diagonal": lambda rng: sp.csr_array((40, 40)),
    "dense": lambda rng: sp.csr_array(np.ones((300, 300))),
    "grid": lambda rng: grid(25),
    "arrow": lambda rng: bipartite(600, 20, 1.0, rng),
    "bipartite": lambda rng: bipartite(150, 140, 0.9, rng),
    "blocks": lambda rng: sp.block_diag([np.ones((k, k)) for k in range(1, 30)]),
    "sparse": lambda rng: scattered((700, 700), 0.002, rng),
    "filling": lambda rng: scattered((700, 700), 0.006, rng),
}


def quasi_definite(pattern, rng):
    """A symmetric matrix with that pattern, whose diagonal dominates and has either sign."""
    upper = np.triu((pattern + pattern.T).toarray() != 0, 1) * rng.normal(size=pattern.shape)
    K = upper + upper.T
    return K + np.diag((np.abs(K).sum(axis=1) + 0.1) * rng.choice([-1, 1], len(K)))


@pytest.mark.parametrize("name", PATTERNS)
def test_solves_and_inertia(name):
    rng = np.random.default_rng(0)
    pattern = PATTERNS[name](rng)
    upper = sp.csc_array(np.triu(quasi_definite(pattern, rng)))
    factors = ldl.Factors(ldl.LDL(upper.indptr, upper.indices))
    for _ in range(2):
        K, b = quasi_definite(pattern, rng), rng.normal(size=pattern.shape[0])
        assert factors.update(sp.csc_array(np.triu(K)).data) == (K.diagonal() < 0).sum()
        np.testing.assert_allclose(factors.solve(b), np.linalg.solve(K, b), atol=1e-11)


def test_the_order_avoids_fill():
    shuffle = np.random.default_rng(0).permutation(3600)
    upper = sp.triu(sp.csr_array(grid(60) + sp.eye_array(3600))[shuffle][:, shuffle], format="csc")
    # Row by row, the grid fills a band of 60 * 3600 entries.
    assert ldl.LDL(upper.indptr, upper.indices).stored < 0.4 * 60 * 3600


@pytest.mark.parametrize("values", [[1.0, 1.0, 1.0], [np.nan, 0.0, 1.0], [1.0, np.inf, 1.0]])
def test_a_breakdown_is_reported(values):
    assert ldl.Factors(ldl.LDL([0, 1, 3], [0, 0, 1])).update(np.array(values)) == -1


def test_sizes_are_checked():
    factors = ldl.Factors(ldl.LDL([0, 1], [0]))
    for call in (factors.update, factors.solve, lambda _: ldl.LDL([0, 1], [1])):
        with pytest.raises(ValueError, match=r"pattern|matrix"):
            call(np.ones(2))
