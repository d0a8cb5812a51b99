import numpy as np
import pytest
import torch
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal
from torch.distributions import MultivariateNormal

from sc_sbm import core

POINTS = np.random.default_rng(1).normal(size=(6, 3))
START = np.array([[0.2, -0.3, 0.1]])


def copies(n):
    return START.repeat(n, axis=0)


def written_out(bridge):
    model = bridge.to_dict()
    axes = model.get("axes", np.eye(3))
    matrices = (axes * model["slopes"][:, None]) @ axes.swapaxes(-1, -2)
    return model["log_alpha"], model["means"], matrices, model["center"]


def drift_by_definition(bridge, x, t):
    """ε ∇ log ∫ N(y | x, ε (1 − t)) exp(|y|² / 2ε) v(y) dy.

    Each component's integrand is Gaussian in y, so its integral is its ratio to that Gaussian at any y.
    """
    log_alpha, means, matrices, center = map(torch.tensor, written_out(bridge))
    epsilon, identity = bridge.epsilon, torch.eye(3, dtype=torch.float64)
    x, y = torch.tensor(x, requires_grad=True), torch.zeros(3, dtype=torch.float64)
    z = (x - center)[:, None]
    integrand = (
        MultivariateNormal(z, epsilon * (1 - t) * identity).log_prob(y)
        + log_alpha
        + MultivariateNormal(means, epsilon * matrices).log_prob(y)
    )
    precision = (t / (1 - t) * identity + matrices.inverse()) / epsilon
    pull = (z / (1 - t) + torch.linalg.solve(matrices, means[..., None])[..., 0]) / epsilon
    gaussian = MultivariateNormal((precision.inverse() @ pull[..., None])[..., 0], precision_matrix=precision)
    total = (integrand - gaussian.log_prob(y)).logsumexp(1).sum()
    return epsilon * torch.autograd.grad(total, x)[0].numpy()


def assert_same_law(x, y, tolerance=0.05):
    np.testing.assert_allclose(x.mean(axis=0), y.mean(axis=0), atol=tolerance)
    np.testing.assert_allclose(np.cov(x.T), np.cov(y.T), atol=2 * tolerance)


@pytest.mark.parametrize("t", [0.0, 0.3, 0.95])
def test_drift_equals_the_autograd_form(bridge, t):
    np.testing.assert_allclose(bridge.drift(POINTS, t), drift_by_definition(bridge, POINTS, t), atol=1e-9)


def test_drift_is_continuous_at_the_end(bridge):
    np.testing.assert_allclose(
        bridge.drift(POINTS, 1), drift_by_definition(bridge, POINTS, 1 - 1e-6), atol=1e-3
    )


def test_drift_takes_one_time_a_point(bridge):
    times = np.linspace(0, 1, len(POINTS))
    one_by_one = [bridge.drift(x[None], t)[0] for x, t in zip(POINTS, times, strict=True)]
    np.testing.assert_allclose(bridge.drift(POINTS, times), one_by_one)


def test_log_prob_agrees_with_scipy(bridge):
    log_alpha, means, matrices, center = written_out(bridge)
    expected = []
    for x, y in zip(POINTS - center, POINTS[::-1] - center, strict=True):
        weights = softmax(log_alpha + (matrices @ x @ x + 2 * means @ x) / (2 * bridge.epsilon))
        laws = [
            multivariate_normal(r + s @ x, bridge.epsilon * s) for r, s in zip(means, matrices, strict=True)
        ]
        expected.append(logsumexp([law.logpdf(y) for law in laws], b=weights))
    np.testing.assert_allclose(bridge.log_prob(POINTS, POINTS[::-1]), expected)


def test_moments_agree_with_draws(bridge):
    (mean,), (covariance,) = bridge.moments(START)
    draws = bridge.sample(copies(200_000))
    np.testing.assert_allclose(draws.mean(axis=0), mean, atol=0.015)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.03)


def test_euler_maruyama_converges_to_the_exact_sampler(bridge):
    exact = bridge.sample(copies(200_000))
    draws = [bridge.simulate(copies(20_000), n_steps=n) for n in (1, 4, 64)]
    errors = [np.linalg.norm(np.cov(x.T) - np.cov(exact.T)) for x in draws]
    assert errors[0] > 1.5 * errors[1] > 3 * errors[2]
    assert_same_law(draws[-1], exact)
    assert_same_law(
        bridge.simulate(copies(20_000), 0.4, n_steps=20), bridge.sample(copies(50_000), 0.4), 0.03
    )


@pytest.mark.parametrize("start", [0.0, 0.4])
def test_paths_are_brownian_bridges_between_their_ends(bridge, start):
    shares = np.array([0, 0.2, 0.5, 0.9, 1])
    paths = bridge.paths(copies(30_000), start + (1 - start) * shares, start=start)
    np.testing.assert_allclose(paths[:, 0], copies(30_000))
    wander = paths - START - shares[:, None] * (paths[:, -1:] - START)
    expected = bridge.epsilon * (1 - start) * (np.minimum.outer(shares, shares) - np.outer(shares, shares))
    np.testing.assert_allclose(np.cov(wander.reshape(-1, 15).T), np.kron(expected, np.eye(3)), atol=0.005)


def test_a_path_resumed_midway_keeps_its_law(bridge):
    paths = bridge.paths(copies(100_000), [0.6, 1])
    resumed = bridge.sample(paths[:, 0], rng=1, start=0.6)
    assert_same_law(np.c_[paths[:, 0], resumed], paths.reshape(-1, 6), 0.02)
    np.testing.assert_allclose(bridge.sample(POINTS, start=1), POINTS)


def test_a_saved_bridge_gives_the_same_draws(bridge, tmp_path):
    np.savez(tmp_path / "bridge.npz", **bridge.to_dict())
    with np.load(tmp_path / "bridge.npz", allow_pickle=False) as arrays:
        loaded = core.Bridge.from_dict(arrays)
    np.testing.assert_array_equal(loaded.paths(POINTS), bridge.paths(POINTS))
    assert not np.array_equal(loaded.paths(POINTS, rng=1), bridge.paths(POINTS))


def test_results_keep_the_precision_of_the_input(bridge):
    assert bridge.sample(torch.zeros(2, 3, requires_grad=True)).dtype == np.float32
    assert bridge.sample([[1, 2, 3]]).dtype == np.float64
    assert bridge.paths(np.empty((0, 3))).shape == (0, 21, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: b.sample(POINTS[0]), "shape"),
        (lambda b: b.sample(POINTS[:, :2]), "2 dimensions"),
        (lambda b: b.sample(POINTS * np.nan), "NaN"),
        (lambda b: b.sample(POINTS, 1.5), "at most 1"),
        (lambda b: b.sample(POINTS, 0.2, start=0.5), "from 0.5"),
        (lambda b: b.sample(POINTS, start=-1), "`start`"),
        (lambda b: b.sample(POINTS, rng=-1), "`rng`"),
        (lambda b: b.paths(POINTS, [0.5, 0.2]), "ascends"),
        (lambda b: b.paths(copies(10**6), np.linspace(0, 1, 10**6)), "GiB"),
        (lambda b: b.drift(POINTS, [0.1, 0.2]), "one for each"),
        (lambda b: b.log_prob(POINTS, POINTS[:2]), "pairs"),
        (lambda b: b.simulate(POINTS, n_steps=0), "`n_steps`"),
        (lambda b: b.from_dict(b.to_dict() | {"slopes": -np.ones((3, 3))}), "positive"),
        (lambda b: b.from_dict(b.to_dict() | {"log_alpha": [0]}), "`log_alpha`"),
    ],
)
def test_bad_input_is_named(bridge, call, message):
    with pytest.raises(ValueError, match=message):
        call(bridge)
