import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import multivariate_normal, ortho_group

from sc_sbm import core
from sc_sbm.core._internal import coupling_variance, positions, trend

RNG = np.random.default_rng(2)
X0, X1 = RNG.normal(0.5, [0.3, 1, 2], (500, 3)), RNG.normal(-1, [0.4, 0.5, 2], (500, 3))
POINTS = RNG.normal(size=(6, 3))


@pytest.fixture
def reverting(bridge):
    return bridge._reverting(X0, X1, None)


def assert_same_law(x, y, tolerance):
    np.testing.assert_allclose(x.mean(axis=0), y.mean(axis=0), atol=tolerance)
    np.testing.assert_allclose(np.cov(x.T), np.cov(y.T), atol=2 * tolerance)


def test_a_gaussian_bridge_is_the_conditioned_ornstein_uhlenbeck_process(covariance, gaussian_plan):
    rng, epsilon, times = np.random.default_rng(0), 1.5, np.array([0, 0.3, 0.7, 1])
    turn = ortho_group.rvs(2, random_state=rng) if covariance == "full" else np.eye(2)
    cov0, cov1 = np.diag([0.2, 1.5]), turn @ np.diag([0.5, 1.0]) @ turn.T
    m0, m1 = np.array([1.0, -2.0]), np.array([3.0, 1.0])
    x0, x1 = rng.multivariate_normal(m0, cov0, 100_000), rng.multivariate_normal(m1, cov1, 100_000)
    slope = gaussian_plan(cov0, cov1, epsilon)[0]
    values, axes = np.linalg.eigh(slope) if covariance == "full" else (np.diag(slope), None)
    bridge = core.Bridge(
        log_alpha=[0],
        means=[m1 - slope @ m0],
        slopes=[values],
        axes=None if axes is None else [axes],
        epsilon=epsilon,
    )._reverting(x0, x1, None)

    resting = np.sqrt(np.diag(cov0) * np.diag(cov1))
    rates = np.arcsinh(epsilon / (2 * resting))
    prior = np.block([[np.diag(resting * np.exp(-rates * abs(s - t))) for t in times] for s in times])
    ends, plan = [0, 1, 6, 7], np.block([[cov0, cov0 @ slope.T], [slope @ cov0, cov1]])
    regression = prior[:, ends] @ np.linalg.inv(prior[np.ix_(ends, ends)])
    expected = prior - regression @ prior[ends] + regression @ plan @ regression.T

    first = bridge.paths(x0, times[:2])
    resumed = np.concatenate([first, bridge.paths(first[:, 1], times[2:], rng=1, start=0.3)], axis=1)
    for paths in (bridge.paths(x0, times), resumed):
        np.testing.assert_allclose(paths.mean(axis=0), m0 + times[:, None] * (m1 - m0), atol=0.02)
        np.testing.assert_allclose(np.cov(paths.reshape(-1, 8).T), expected, atol=0.025)


def test_euler_maruyama_of_the_drift_gives_the_exact_law(reverting):
    for t in (0.4, 1):
        exact = reverting.sample(POINTS[:1].repeat(60_000, axis=0), t)
        assert_same_law(reverting.simulate(POINTS[:1].repeat(8000, axis=0), t, n_steps=50), exact, 0.05)


def test_positions_without_an_endpoint_have_the_law_of_paths(bridge, reverting):
    x = POINTS[:1].repeat(60_000, axis=0)
    for own in (bridge, reverting):
        found = positions(own, x, 0.4, np.random.default_rng(1))
        if "axes" in own.to_dict():
            assert found is None
        else:
            assert_same_law(found, own.sample(x, 0.4), 0.025)


def test_a_path_resumed_midway_keeps_its_law(reverting):
    paths = reverting.paths(POINTS[:1].repeat(60_000, axis=0), [0.6, 1])
    resumed = reverting.sample(paths[:, 0], rng=1, start=0.6)
    assert_same_law(np.c_[paths[:, 0], resumed], paths.reshape(-1, 6), 0.025)
    np.testing.assert_allclose(reverting.sample(POINTS, start=1), POINTS)


@pytest.mark.parametrize("t", [0, 0.35, 0.9])
def test_drift_leads_to_the_mean_of_the_endpoints_law(reverting, t):
    ahead, behind = coupling_variance(reverting, t, 1), coupling_variance(reverting, 0, t)
    model, gain, c = reverting.to_dict(), reverting.epsilon / ahead, behind / ahead
    offset = -gain * trend(reverting, t)
    axes, epsilon, x = model.get("axes", np.eye(3)), model["epsilon"], POINTS[0] - model["center"]
    logits, means = [], []
    for log_alpha, r, slope in zip(
        model["log_alpha"],
        model["means"],
        (axes * model["slopes"][:, None]) @ axes.swapaxes(-1, -2),
        strict=True,
    ):
        cov = np.linalg.inv(np.linalg.inv(slope) + np.diag(c))
        means.append(cov @ (np.linalg.solve(slope, r) + gain * x + offset))
        before, after = multivariate_normal(r, epsilon * slope), multivariate_normal(means[-1], epsilon * cov)
        logits.append(log_alpha + before.logpdf(np.zeros(3)) - after.logpdf(np.zeros(3)))
    rates, m0, m1 = model["reversion"]
    pull = softmax(logits) @ means - m1 - np.cosh(rates * (1 - t)) * (x - m0 - t * (m1 - m0))
    expected = m1 - m0 + rates * pull / np.sinh(rates * (1 - t))
    np.testing.assert_allclose(reverting.drift(POINTS[:1], t)[0], expected, atol=1e-9)


def test_coupling_variance_is_the_kernels_cross_term(bridge, reverting):
    resting = X0.std(axis=0) * X1.std(axis=0)
    kept = np.exp(-0.5 * reverting.to_dict()["reversion"][0])
    np.testing.assert_allclose(coupling_variance(reverting, 0.2, 0.7), resting * (1 - kept**2) / kept)
    np.testing.assert_allclose(coupling_variance(reverting, 0, 1), bridge.epsilon)
    np.testing.assert_allclose(coupling_variance(bridge, 0.2, 0.7), [0.5 * bridge.epsilon] * 3)


def test_drift_takes_one_time_a_point(reverting):
    times = np.linspace(0, 1, len(POINTS))
    one_by_one = [reverting.drift(x[None], t)[0] for x, t in zip(POINTS, times, strict=True)]
    np.testing.assert_allclose(reverting.drift(POINTS, times), one_by_one)


def test_the_plan_is_the_brownian_one(bridge, reverting):
    for ours, brownian in zip(reverting.moments(POINTS), bridge.moments(POINTS), strict=True):
        np.testing.assert_array_equal(ours, brownian)
    assert "reversion" not in bridge.to_dict()


def test_a_small_epsilon_gives_the_brownian_bridge(make_bridge):
    bridge = make_bridge(epsilon=1e-6)
    reverting, times = bridge._reverting(X0, X1, None), [0.3, 0.8, 1]
    np.testing.assert_allclose(reverting.drift(POINTS, 0.4), bridge.drift(POINTS, 0.4), atol=1e-6)
    np.testing.assert_allclose(reverting.paths(POINTS, times), bridge.paths(POINTS, times), atol=5e-3)


def test_a_constant_column_stays_constant_on_the_way():
    x = np.c_[X0[:, 0], np.full(len(X0), 7.0)]
    bridge = core.Bridge(log_alpha=[0], means=[[0, 0]], slopes=[[0.5, 1e-8]], center=[0, 7], epsilon=1.0)
    bridge = bridge._reverting(x, x, None)
    np.testing.assert_allclose(bridge.paths(x)[..., 1], 7, atol=1e-3)
    np.testing.assert_allclose(bridge.sample(x, start=1 - 1e-12), x, atol=1e-3)
    np.testing.assert_allclose(bridge.drift(x, np.linspace(0, 1, len(x)))[:, 1], 0, atol=1e-6)


def test_weights_count_as_copies(bridge):
    counts = np.arange(len(X0)) % 3
    weighted, copied = bridge._reverting(X0, X1, counts), bridge._reverting(X0.repeat(counts, 0), X1, None)
    np.testing.assert_allclose(weighted.to_dict()["reversion"], copied.to_dict()["reversion"])


def test_a_saved_bridge_keeps_its_prior(reverting, tmp_path):
    np.savez(tmp_path / "bridge.npz", **reverting.to_dict())
    with np.load(tmp_path / "bridge.npz", allow_pickle=False) as arrays:
        np.testing.assert_array_equal(core.Bridge.from_dict(arrays).paths(POINTS), reverting.paths(POINTS))
    with pytest.raises(ValueError, match="`reversion`"):
        core.Bridge.from_dict(reverting.to_dict() | {"reversion": np.zeros((3, 3))})
