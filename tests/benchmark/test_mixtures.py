import numpy as np
import ot
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

from sc_sbm import benchmark, core


@pytest.fixture(scope="module")
def pair():
    return benchmark.MixturesPair(4, 1.0)


@pytest.fixture(scope="module")
def wrong(pair):
    model = pair.bridge.to_dict()
    return core.Bridge.from_dict(model | {"slopes": 1.5 * model["slopes"], "log_alpha": np.linspace(0, 1, 5)})


@pytest.fixture(scope="module")
def variance(pair):
    return pair.target(200_000).var(axis=0).sum()


@pytest.mark.parametrize(
    ("n_dims", "epsilon", "sigma"), [(2, 0.1, 1 / 16), (16, 1, 1 / 16), (2, 10, 9 / 40), (16, 10, 1 / 100)]
)
def test_the_true_plan_follows_the_recipe(n_dims, epsilon, sigma):
    pair = benchmark.MixturesPair(n_dims, epsilon)
    c = 1 / (1 / epsilon + 1 / sigma)
    means = pair.bridge.to_dict()["means"] * sigma / c
    np.testing.assert_allclose(np.linalg.norm(means, axis=1), [5] * 5)
    x, y = pair.pairs(1)
    weights = softmax([multivariate_normal(mean, sigma + epsilon).logpdf(x) for mean in means])
    densities = [multivariate_normal(c * (mean / sigma + x[0] / epsilon), c).logpdf(y) for mean in means]
    np.testing.assert_allclose(pair.bridge.log_prob(x, y), logsumexp(densities, b=weights))
    assert pair.source(20_000).var() == pytest.approx(0.25, rel=0.02)


def test_conditional_uvp_agrees_with_pot(pair, wrong, variance):
    (m0, c0), (m1, c1) = (bridge.moments(pair.source(20)) for bridge in (pair.bridge, wrong))
    squares = [ot.gaussian.bures_wasserstein_distance(*row) ** 2 for row in zip(m0, m1, c0, c1, strict=True)]
    expected = 100 * np.mean(squares) / variance
    assert benchmark.conditional_uvp(pair, wrong, n_inputs=20) == pytest.approx(expected, rel=0.01)
    assert benchmark.conditional_uvp(pair, pair.bridge) == pytest.approx(0, abs=1e-8)


def test_sampled_scores_add_noise_and_step_error(pair, wrong):
    def score(bridge, **options):
        return benchmark.conditional_uvp(pair, bridge, n_inputs=40, **options)

    assert score(wrong, n_draws=5000) == pytest.approx(score(wrong), rel=0.1)
    assert score(pair.bridge, n_draws=100) > 4 * score(pair.bridge, n_draws=1000) > 0
    assert score(pair.bridge, n_draws=500, n_steps=2) > 5 * score(pair.bridge, n_draws=500, n_steps=30)


def test_target_uvp_measures_a_shift(pair, variance):
    class Shifted:
        def sample(self, x0, rng):
            return pair.bridge.sample(x0, rng=rng) + 1

    assert benchmark.target_uvp(pair, Shifted()) == pytest.approx(100 * 4 / variance, rel=0.02)
    assert benchmark.target_uvp(pair, pair.bridge) < 0.02


def test_dynamic_kl_equals_the_kl_of_the_plans(pair, wrong):
    # Both processes fill in their ends with the same Brownian bridges.
    def static(first, second):
        x0 = pair.source(100_000)
        x1 = first.sample(x0, rng=1)
        return np.mean(first.log_prob(x0, x1) - second.log_prob(x0, x1))

    kl = benchmark.dynamic_kl(pair, wrong)
    assert kl.forward == pytest.approx(static(pair.bridge, wrong), rel=0.04)
    assert kl.reverse == pytest.approx(static(wrong, pair.bridge), rel=0.04)
    assert kl.times.shape == kl.forward_curve.shape == kl.reverse_curve.shape == (100,)


def test_a_fit_finds_the_true_bridge():
    pair = benchmark.MixturesPair(16, 0.1)
    bridge = core.fit(plan=pair.pairs, epsilon=0.1, n_components=10, n_steps=800, batch_size=2048)
    kl = benchmark.dynamic_kl(pair, bridge, n_times=20)
    assert benchmark.conditional_uvp(pair, bridge) <= 0.05
    assert max(kl.forward, kl.reverse) <= 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: benchmark.MixturesPair(2, 0), "positive"),
        (lambda p: benchmark.MixturesPair(2, 0.5), "0.1, 1 and 10 only"),
        (lambda p: benchmark.MixturesPair(0, 1), "`n_dims`"),
        (lambda p: p.source(10**14), "GiB"),
        (lambda p: benchmark.conditional_uvp(p, p.bridge, n_steps=5), "Pass `n_draws`"),
        (lambda p: benchmark.conditional_uvp(p, p.bridge, n_draws=1), "at least 2"),
        (lambda p: benchmark.conditional_uvp(p, benchmark.MixturesPair(2, 1).bridge), "4 dimensions"),
        (lambda p: benchmark.dynamic_kl(p, benchmark.MixturesPair(4, 10).bridge), "infinite"),
    ],
)
def test_bad_input_is_named(pair, call, message):
    with pytest.raises(ValueError, match=message):
        call(pair)
