import numpy as np
import ot
import pytest
from scipy.optimize import minimize
from scipy.special import rel_entr

from sc_sbm._numerics.balance import BARRED, balance
from sc_sbm._numerics.landmarks import cost_logits

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(80, 3)), RNG.normal(1, 1.5, size=(12, 3))
A, B = RNG.dirichlet([5] * 80), RNG.dirichlet([5] * 12)


def plan_of(epsilon, **penalties):
    found = balance(cost_logits(X, Y, epsilon), A, B, **penalties)
    return found.weights[:, None] * found.shares


@pytest.mark.parametrize("epsilon", [0.05, 1.0, 100.0])
def test_the_plan_is_sinkhorns(epsilon):
    expected = ot.sinkhorn(
        A, B, ot.dist(X, Y) / 2, epsilon, method="sinkhorn_log", numItermax=5000, stopThr=1e-6
    )
    assert np.abs(plan_of(epsilon) - expected).sum() < 2e-3


def test_a_tiny_epsilon_gives_exact_transport():
    assert np.abs(plan_of(1e-4) - ot.emd(A, B, ot.dist(X, Y))).sum() < 0.01


def test_relaxed_rows_are_as_in_unbalanced_sinkhorn():
    expected = ot.unbalanced.sinkhorn_unbalanced(A, B, ot.dist(X, Y) / 2, 1.0, (3.0, np.inf), stopThr=1e-10)
    assert np.abs(plan_of(1.0, row_penalty=3.0) - expected).sum() < 2e-3


def test_groups_of_rows_take_the_weights_that_scipy_finds():
    groups, cost = np.digitize(X[:, 0], [-0.5, 0.5]), ot.dist(X, Y) / 2

    def weights(logs):
        return (raised := A * np.exp(np.r_[0, logs])[groups]) / raised.sum()

    def objective(logs):
        plan = ot.sinkhorn(weights(logs), B, cost, 1.0, stopThr=1e-12)
        return (plan * cost + rel_entr(plan, np.outer(A, B))).sum() + 3 * rel_entr(weights(logs), A).sum()

    found = plan_of(1.0, row_penalty=3.0, row_groups=groups).sum(axis=1)
    assert np.abs(found - weights(minimize(objective, [0, 0]).x)).sum() < 2e-3 < 0.1 < np.abs(found - A).sum()


def test_barred_pairs_are_as_at_an_infinite_cost():
    barred = np.outer(X[:, 0] > 0.5, Y[:, 0] > 1)
    expected = ot.sinkhorn(A, B, ot.dist(X, Y) / 2 + 1e4 * barred, 0.3, numItermax=5000)
    assert np.abs(plan_of(0.3, bars=BARRED * barred) - expected).sum() < 2e-3


@pytest.mark.parametrize("seed", range(4))
def test_a_far_start_is_mended_where_bars_leave_no_slack(seed):
    """Each kind may become the earlier ones, and the masses allow none to."""
    rng, mass = np.random.default_rng(seed), np.array([0.7, 0.1, 0.1, 0.1])
    kinds = np.arange(4).repeat([140, 20, 20, 20])
    logits = rng.normal(0, 30, (200, 4)) + BARRED * (kinds[:, None] < np.arange(4))
    found = balance(logits.astype(np.float32), np.ones(200), mass, rng.normal(0, 100, 4))
    assert found.misplaced < 2e-3
    assert np.ptp(found.biases) < 1e4


def test_a_small_surplus_crosses_a_wide_gap():
    x = np.r_[np.zeros(500), np.full(500, 60.0)][:, None]
    found = balance(cost_logits(x, x[[0, -1]], 1.0), np.ones(1000), np.array([0.51, 0.49]))
    np.testing.assert_allclose(found.shares[[0, -1], 0], [1, 0.02], atol=2e-3)
