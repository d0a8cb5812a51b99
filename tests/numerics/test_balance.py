import numpy as np
import ot
import pytest

from sc_sbm._numerics.balance import balance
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


@pytest.mark.parametrize("side", ["row", "column"])
def test_a_relaxed_side_is_as_in_unbalanced_sinkhorn(side):
    penalties = (3.0, np.inf) if side == "row" else (np.inf, 3.0)
    expected = ot.unbalanced.sinkhorn_unbalanced(A, B, ot.dist(X, Y) / 2, 1.0, penalties, stopThr=1e-10)
    assert np.abs(plan_of(1.0, **{f"{side}_penalty": 3.0}) - expected).sum() < 2e-3


def test_a_small_surplus_crosses_a_wide_gap():
    x = np.r_[np.zeros(500), np.full(500, 60.0)][:, None]
    found = balance(cost_logits(x, x[[0, -1]], 1.0), np.ones(1000), np.array([0.51, 0.49]))
    np.testing.assert_allclose(found.shares[[0, -1], 0], [1, 0.02], atol=2e-3)
