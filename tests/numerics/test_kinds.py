import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import rel_entr

from sc_sbm._numerics.kinds import forced_flows


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # SLSQP's own, in older SciPy
@pytest.mark.parametrize("seed", range(5))
def test_forced_growth_is_the_least_that_scipy_finds(seed):
    rng = np.random.default_rng(seed)
    allowed, (supply, demand) = np.eye(4, dtype=bool) | (rng.random((4, 4)) < 0.25), rng.dirichlet([2] * 4, 2)
    sources, targets = allowed.nonzero()
    best = minimize(
        lambda flows: rel_entr(np.bincount(sources, flows), supply).sum(),
        demand[targets] / allowed.sum(axis=0)[targets],
        bounds=[(1e-9, 1)] * len(sources),
        constraints={"type": "eq", "fun": lambda flows: np.bincount(targets, flows) - demand},
        tol=1e-12,
    )
    flows = forced_flows(allowed, supply, demand)
    assert not flows[~allowed].any()
    np.testing.assert_allclose(flows.sum(axis=0), demand)
    np.testing.assert_allclose(flows.sum(axis=1), np.bincount(sources, best.x), atol=1e-3)


def test_flows_meet_the_demand_even_where_the_rounds_run_out():
    """The first two kinds tie, which converges slowly, and the third must shrink."""
    allowed, demand = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 1]], dtype=bool), np.array([0.45, 0.45, 0.1])
    flows = forced_flows(allowed, np.full(3, 1 / 3), demand)
    np.testing.assert_allclose(flows.sum(axis=0), demand)
    np.testing.assert_allclose(flows.sum(axis=1), demand, atol=2e-3)
