import numpy as np
import pytest
from scipy.stats import lognorm, multivariate_normal

from sc_sbm import core

FACTOR = np.array([[0.5, 0.1], [-0.3, 0.4]])
COV0, COV1 = np.array([[0.3, 0.1], [0.1, 0.2]]), np.array([[0.2, -0.1], [-0.1, 0.4]])
WIENER = core.Bridge(log_alpha=[0], means=[[0, 0]], slopes=[[1, 1]], epsilon=1.0)
MIXTURE = core.Bridge(log_alpha=[0, 1], means=[[1, 0], [-1, 1]], slopes=[[0.5, 1], [1.2, 0.7]], epsilon=1.0)
START = np.array([[1.5, 0.5]])
VARIABLES = {"arithmetic": (np.asarray, np.asarray), "geometric": (np.exp, np.log)}


def gaussians(n, rng):
    return rng.multivariate_normal([0, 0], COV0, n), rng.multivariate_normal([1, -1], COV1, n)


@pytest.mark.parametrize(("prior", "drift"), [("arithmetic", 0), ("arithmetic", [3, -2]), ("geometric", 0.5)])
def test_the_plan_solves_the_gaussian_equations_whatever_the_drift(prior, drift):
    """The plan's precision must couple its ends as the prior's kernel does: by −(σ σᵀ)⁻¹."""
    (forward, back), (y0, y1) = VARIABLES[prior], gaussians(30_000, np.random.default_rng(0))
    bridge = core.fit_with_prior(
        forward(y0),
        forward(y1),
        prior=prior,
        volatility=FACTOR,
        drift=drift,
        n_components=1,
        covariance="full",
    )
    middles, ends = back(bridge.paths(forward(y0), [0.5, 1])).swapaxes(0, 1)
    np.testing.assert_allclose(ends.mean(axis=0), [1, -1], atol=0.015)
    np.testing.assert_allclose(np.cov(ends.T), COV1, atol=0.015)
    coupling = np.linalg.inv(np.cov(np.c_[y0, ends].T))[:2, 2:]
    np.testing.assert_allclose(coupling, -np.linalg.inv(FACTOR @ FACTOR.T), atol=0.15)
    wander = middles - (y0 + ends) / 2
    np.testing.assert_allclose(wander.T @ wander / len(wander), FACTOR @ FACTOR.T / 4, atol=0.002)


def test_without_control_the_geometric_bridge_is_black_scholes():
    volatility, drift = np.array([0.3, 0.6]), np.array([0.4, -0.2])
    bridge = core.PriorBridge(WIENER, prior="geometric", volatility=volatility, drift=drift)
    np.testing.assert_allclose(bridge.drift(START, 0.3), drift * START)
    draws = bridge.sample(START.repeat(100_000, axis=0), 0.9, start=0.2)
    np.testing.assert_allclose(draws.mean(axis=0), START[0] * np.exp(0.7 * drift), rtol=0.005)
    law = lognorm(volatility, scale=START * np.exp(drift - volatility**2 / 2))
    np.testing.assert_allclose(bridge.log_prob(START, [[2, 3]]), law.logpdf([[2, 3]]).sum())


def test_without_control_the_arithmetic_bridge_is_its_prior():
    bridge = core.PriorBridge(WIENER, prior="arithmetic", volatility=FACTOR, drift=[1, -2])
    np.testing.assert_allclose(bridge.drift(START, 0.3), [[1, -2]])
    law = multivariate_normal(START[0] + [1, -2], FACTOR @ FACTOR.T)
    np.testing.assert_allclose(bridge.log_prob(START, [[2, -1]]), law.logpdf([2, -1]))


@pytest.mark.parametrize("prior", VARIABLES)
def test_integrating_the_drift_gives_the_exact_law(prior):
    bridge = core.PriorBridge(MIXTURE, prior=prior, volatility=0.6 * FACTOR, drift=[0.3, -0.4])
    x, rng = START.repeat(10_000, axis=0), np.random.default_rng(0)
    for t in np.arange(100) / 100:
        noise = 0.1 * rng.normal(size=x.shape) @ (0.6 * FACTOR).T
        x = x + bridge.drift(x, t) / 100 + (x * noise if prior == "geometric" else noise)
    exact = bridge.sample(START.repeat(100_000, axis=0))
    np.testing.assert_allclose(x.mean(axis=0), exact.mean(axis=0), atol=0.02)
    np.testing.assert_allclose(x.std(axis=0), exact.std(axis=0), rtol=0.04)


def test_a_sampler_gives_pairs_in_the_datas_own_variables():
    def pairs(n, rng):
        return np.exp(gaussians(n, rng))

    x0, x1 = pairs(2000, np.random.default_rng(0))
    bridge = core.fit_with_prior(
        x0,
        x1,
        prior="geometric",
        volatility=0.5,
        drift=1,
        plan=pairs,
        objective="matching",
        n_components=1,
        n_steps=150,
    )
    np.testing.assert_allclose(np.log(bridge.sample(x0)).mean(axis=0), [1, -1], atol=0.06)


def test_a_common_shift_is_no_growth_whatever_the_drift():
    x0 = np.random.default_rng(0).normal(size=(3000, 1))
    options = {"prior": "arithmetic", "volatility": 0.3, "growth_penalty": 1.0, "n_components": 1}
    still, carried = (core.fit_with_prior(x0, x0 + 1, drift=d, **options).growth([[-1], [1]]) for d in (0, 1))
    np.testing.assert_allclose([still, carried], 1, atol=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x1": [[1, 0], [1, 2]]}, "positive data, but `x1` .* 1 of its 2 rows"),
        ({"x0": [[1, -1], [1, 2]]}, "positive data, but `x0`"),
        ({"x1": np.ones((2, 3))}, "3 dimensions"),
        ({"prior": "levy"}, "'arithmetic', 'geometric'"),
        ({"volatility": 0}, "positive"),
        ({"volatility": [1, np.nan]}, "finite"),
        ({"volatility": [1, 1, 1]}, "shape"),
        ({"volatility": np.ones((2, 2))}, "invertible"),
        ({"drift": [1, 2, 3]}, "`drift`"),
        ({"epsilon": 1}, "takes the place"),
        ({"n_step": 1}, "n_step"),
    ],
)
def test_bad_input_is_named(options, message):
    valid = {"x0": np.ones((2, 2)), "x1": np.ones((2, 2)), "prior": "geometric", "volatility": 1}
    with pytest.raises((ValueError, TypeError), match=message):
        core.fit_with_prior(**valid | options)


def test_a_wrapped_bridge_must_be_standard(bridge):
    with pytest.raises(ValueError, match="`epsilon=1`"):
        core.PriorBridge(bridge, prior="arithmetic", volatility=1)
