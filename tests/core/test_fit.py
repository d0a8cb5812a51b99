import numpy as np
import ot
import pytest
import torch

from sc_sbm import core

X0, X1 = np.random.default_rng(0).normal([[[0, 0]], [[2, 1]]], size=(2, 200, 2))


def quick_fit(x0=X0, x1=X1, **options):
    return core.fit(x0, x1, **{"epsilon": 0.5, "n_components": 2, "n_steps": 80} | options)


def two_modes(n, rng, upper=0.5, distance=3.0):
    return rng.normal(0, 0.5, (n, 2)) + distance * (rng.random((n, 1)) < upper) - distance / 2


def mean_error(bridge, x0, expected, x1):
    """Squared error of the conditional means, as a share of the target's variance."""
    return np.square(bridge.moments(x0)[0] - expected).sum(axis=1).mean() / x1.var(axis=0).sum()


@pytest.mark.parametrize("epsilon", [0.1, 2.0])
def test_the_plan_of_two_gaussians_is_the_closed_form(covariance, epsilon, gaussian_plan):
    rng = np.random.default_rng(0)
    cov0, cov1 = (a @ a.T / 6 + 0.2 * np.eye(6) for a in rng.normal(size=(2, 6, 6)))
    if covariance == "diag":
        cov0, cov1 = cov0 * np.eye(6), cov1 * np.eye(6)
    x0, x1 = (rng.multivariate_normal(np.full(6, m), cov, 30_000) for m, cov in ((1, cov0), (-2, cov1)))
    bridge = core.fit(x0, x1, epsilon=epsilon, n_components=1, covariance=covariance)
    slope, spread = gaussian_plan(cov0, cov1, epsilon)
    assert mean_error(bridge, x0[:2000], (x0[:2000] - 1) @ slope.T - 2, x1) < 0.002
    assert np.linalg.norm(bridge.moments(x0[:1])[1][0] - spread) < 0.04 * np.linalg.norm(spread)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_plan_agrees_with_sinkhorn(covariance, weighted):
    rng = np.random.default_rng(0)
    x0, x1 = rng.normal(size=(800, 2)), two_modes(800, rng, upper=0.7)
    weights = np.exp(0.6 * weighted * x0[:, 0])
    plan = ot.sinkhorn(weights / weights.sum(), np.full(800, 1 / 800), ot.dist(x0, x1) / 2, 0.5, stopThr=1e-7)
    bridge = core.fit(x0, x1, epsilon=0.5, n_components=6, covariance=covariance, weights=weights)
    assert mean_error(bridge, x0, plan @ x1 / plan.sum(axis=1, keepdims=True), x1) < 0.002


@pytest.mark.parametrize("objective", ["both", "matching"])
@pytest.mark.parametrize("plan", ["independent", "minibatch", "true"])
def test_every_plan_reaches_the_true_bridge(covariance, plan, objective):
    axes = np.array([[[0.8, 0.6], [-0.6, 0.8]]] * 2) if covariance == "full" else None
    true = core.Bridge(
        log_alpha=[0, 0.5], means=[[2, 1], [-1, -2]], slopes=[[0.2, 0.6], [0.5, 0.2]], axes=axes, epsilon=1.0
    )

    def pairs(n, rng):
        x0 = rng.normal(size=(n, 2))
        return x0, true.sample(x0, rng=rng)

    x0, x1 = pairs(20_000, np.random.default_rng(0))
    data = {"plan": pairs} if plan == "true" else {"x0": x0, "x1": x1, "plan": plan}
    effort = {"n_steps": 300, "batch_size": 256} if objective == "matching" else {"n_steps": 150}
    bridge = core.fit(
        **data, **effort, epsilon=1.0, n_components=2, covariance=covariance, objective=objective
    )
    assert np.mean(true.log_prob(x0, x1) - bridge.log_prob(x0, x1)) < 0.01


def test_the_closed_form_alone_does_no_matching(covariance):
    diagnostics = quick_fit(covariance=covariance, objective="closed_form").diagnostics
    assert (diagnostics.n_matching_steps, diagnostics.steps[-1], diagnostics.converged) == (0, 80, True)


def test_the_papers_recipe_learns(covariance):
    bridge = core.fit(X0, X1, epsilon=0.5, covariance=covariance, recipe="paper", n_steps=300)
    assert (bridge.n_components, bridge.diagnostics.n_matching_steps) == (10, 300)
    assert bridge.diagnostics.objective[-1] < bridge.diagnostics.objective[0]
    np.testing.assert_allclose(bridge.sample(X0.repeat(20, axis=0)).mean(axis=0), X1.mean(axis=0), atol=0.15)


def test_learned_growth_keeps_mass_from_crossing_between_clusters(covariance):
    rng = np.random.default_rng(0)
    x0, x1 = two_modes(2000, rng, 0.5, 6), two_modes(2000, rng, 0.8, 6)
    upper, crossing = x0[:, 0] > 0, {}
    for penalty in (None, 0.1):
        bridge = core.fit(x0, x1, epsilon=0.3, n_components=4, covariance=covariance, growth_penalty=penalty)
        crossing[penalty] = np.average((bridge.sample(x0)[:, 0] > 0) != upper, weights=bridge.growth(x0))
    assert crossing[None] == pytest.approx(0.3, abs=0.03)
    assert crossing[0.1] < 0.03
    growth = bridge.growth(x0)
    assert growth.mean() == pytest.approx(1, abs=1e-3)
    assert growth[upper].mean() == pytest.approx(1.6, abs=0.1)
    np.testing.assert_array_equal(core.Bridge.from_dict(bridge.to_dict()).growth(x0), growth)


def test_one_seed_gives_one_result_in_any_autograd_mode(covariance):
    expected = quick_fit(covariance=covariance).paths(X0)
    for mode in (torch.no_grad, torch.inference_mode):
        with mode():
            bridge = quick_fit(torch.tensor(X0), torch.tensor(X1), covariance=covariance)
            np.testing.assert_array_equal(bridge.paths(X0), expected)
        np.testing.assert_array_equal(bridge.paths(X0), expected)
    assert not np.array_equal(quick_fit(covariance=covariance, rng=1).paths(X0), expected)


def test_global_state_and_the_data_are_left_alone(covariance):
    def state():
        legacy = np.random.get_state()  # noqa: NPY002
        generators = legacy[1].tobytes(), legacy[2], torch.get_rng_state().numpy().tobytes()
        settings = torch.get_num_threads(), torch.get_default_dtype(), torch.is_grad_enabled(), np.geterr()
        keeps_denormals = bool(torch.tensor(1e-30) * 1e-10 > 0)
        return generators, settings, keeps_denormals, X0.tobytes(), X1.tobytes()

    before = state()
    bridge = quick_fit(covariance=covariance, plan="minibatch")
    bridge.paths(X0), bridge.simulate(X0, n_steps=2)
    assert state() == before


def test_the_unit_and_the_origin_do_not_matter(covariance):
    moved = quick_fit(1e3 * X0 + 1e6, 1e3 * X1 + 1e6, epsilon=0.5e6, covariance=covariance)
    expected = quick_fit(covariance=covariance).moments(X0)[0]
    np.testing.assert_allclose((moved.moments(1e3 * X0 + 1e6)[0] - 1e6) / 1e3, expected, atol=1e-3)


@pytest.mark.parametrize("shape", [(2, 1), (9, 30)])
def test_few_points_and_a_constant_column_give_a_sane_fit(covariance, shape):
    x0, x1 = (np.c_[x, np.ones(len(x))] for x in np.random.default_rng(0).normal(size=(2, *shape)))
    ends = core.fit(x0, x1 + 3, epsilon=0.1, covariance=covariance).sample(x0.repeat(200, axis=0))
    np.testing.assert_allclose(ends.mean(axis=0), x1.mean(axis=0) + 3, atol=0.1)
    assert 0.5 < ends.var(axis=0).sum() / x1.var(axis=0).sum() < 2


def test_a_fit_cut_short_warns_and_says_what_to_change(covariance):
    with pytest.warns(core.ConvergenceWarning, match="Raise `n_steps`") as caught:
        bridge = quick_fit(covariance=covariance, recipe="paper", n_steps=2)
    assert not bridge.diagnostics.converged
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"epsilon": value}, "`epsilon` must be a positive") for value in (0, -1, np.nan, np.inf, "1")),
        ({"x0": X0[:, 0]}, r"`x0` must have the shape \(points, dimensions\)"),
        ({"x1": X1[:, :1]}, "`x1` has 1 dimensions"),
        ({"x1": None}, "Pass both"),
        ({"x0": X0[:1]}, "at least 2 points"),
        ({"x0": X0 * [1, np.nan]}, "NaN"),
        ({"weights": np.ones(3)}, "one value a point"),
        ({"weights": -np.ones(200)}, "not negative"),
        ({"covariance": "tied"}, "'diag', 'full'"),
        ({"plan": "exact"}, "'independent', 'minibatch'"),
        ({"plan": lambda n, rng: (X0[:3], X1[:3])}, "was asked for"),
        ({"plan": lambda n, rng: (X0, X1), "weights": np.ones(200)}, "in the sampler itself"),
        ({"objective": "matching", "growth_penalty": 1}, "cannot learn growth"),
        ({"n_components": 0}, "`n_components`"),
        ({"n_components": 201}, "more than the 200 points"),
        ({"n_components": 10**10}, "GiB"),
        ({"batch_size": 10**12}, "GiB"),
        ({"x0": np.eye(3, 2000), "x1": np.eye(3, 2000), "covariance": "full"}, "covariance='diag'"),
        *(({"device": name}, "torch cannot use") for name in ("abacus", "cuda:99", "meta")),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        quick_fit(**options)


def test_divergence_is_named(covariance):
    with pytest.raises(FloatingPointError, match="Lower `learning_rate`"):
        quick_fit(covariance=covariance, learning_rate=1e4)
