from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.stats import norm

from sc_sbm import core
from sc_sbm.core import _internal

POINTS = np.random.default_rng(1).normal(size=(200, 3))


def smoothed(joints, bridges, samples, weights, rng):
    weights = [np.ones(len(x)) if own is None else own for x, own in zip(samples, weights, strict=False)]
    return _internal.smoothed(
        joints, bridges, samples, [np.zeros(len(x), int) for x in samples], weights, rng
    )


def with_bend(bridge, size=0.7):
    layers = np.random.default_rng(3).normal(size=(7, 4, 3))
    layers[2:5] *= size * np.array([1, 1, 0.25])[:, None, None]
    layers[5], layers[6] = [[0.6, 0.8, 0], [0, 0, 0], [0, 0, 0], [-0.4, 0.3, 0]], 1.0
    return core.Bridge.from_dict(bridge.to_dict() | {"bend": layers})


@pytest.fixture(params=["brownian", "reverting"])
def straight(bridge, request):
    return bridge if request.param == "brownian" else bridge._reverting(0.5 * POINTS, POINTS + 1)


def moving(*routes, joints=None, sd=0.1, n=200):
    """Fit nothing: each route's cloud is shifted exactly from one of its places to the next."""
    rng, places = np.random.default_rng(0), np.array(routes, dtype=float).swapaxes(0, 1)
    joints = np.arange(len(places), dtype=float) if joints is None else np.asarray(joints, dtype=float)
    samples = [x.repeat(n, axis=0) + rng.normal(0, sd, (n * len(x), x.shape[1])) for x in places]
    bridges, epsilon = [], 1e-4
    for here, there in pairwise(places):
        shifts = there - here
        # With these weights, the boundary between two routes lies midway between their starts.
        log_alpha = -(shifts * here.mean(axis=0)).sum(axis=1) / epsilon
        bridges.append(
            core.Bridge(log_alpha=log_alpha, means=shifts, slopes=np.ones_like(shifts), epsilon=epsilon)
        )
    chain = core.Chain(smoothed(joints, bridges, samples, [None] * len(bridges), rng), joints / joints[-1])
    return chain, samples


def test_the_ends_and_the_plan_are_those_of_straight_paths(straight):
    paths, before = (b.paths(POINTS, [0, 0.5, 1]) for b in (with_bend(straight), straight))
    np.testing.assert_array_equal(paths[:, [0, 2]], before[:, [0, 2]])
    assert np.abs(paths - before)[:, 1].mean() > 0.05
    np.testing.assert_array_equal(with_bend(straight).moments(POINTS)[0], straight.moments(POINTS)[0])


def test_straightening_undoes_the_bend(straight):
    bent = with_bend(straight)
    seen, hidden = (bridge.sample(POINTS, 0.4) for bridge in (bent, straight))
    np.testing.assert_allclose(_internal.straightened(bent, seen, 0.4), hidden, atol=1e-6)
    np.testing.assert_allclose(bent.sample(seen, start=0.4), straight.sample(hidden, start=0.4), atol=1e-5)


def test_a_path_begins_at_its_point_where_the_warp_folds(bridge):
    np.testing.assert_allclose(with_bend(bridge, size=30).sample(POINTS, 0.5, start=0.5), POINTS, atol=1e-9)


@pytest.mark.parametrize("t", [0, 0.3, 0.8])
def test_drift_is_the_mean_step_of_the_warped_process(straight, t):
    bent, step, z = with_bend(straight), 1e-6, POINTS[:5]
    layers, center = bent.to_dict()["bend"], bent.to_dict()["center"]

    def warp(z, t):
        first, last, leaving, arriving, detours, swellings, _ = layers
        chances = norm.pdf(z[:, None] - center, (1 - t) * first + t * last).prod(axis=2)
        gaps = t * (1 - t) ** 2 * leaving - t**2 * (1 - t) * arriving + 16 * (t * (1 - t)) ** 2 * detours
        chances /= chances.sum(axis=1, keepdims=True)
        middle = center + chances @ ((1 - t) * first + t * last)
        swelling = sqrtm(np.eye(3) + 16 * (t * (1 - t)) ** 2 * swellings.T @ swellings)
        return middle + chances @ gaps + (z - middle) @ np.linalg.inv(swelling)

    # Six points with the mean and the covariance of one short step.
    kicks = np.diag(np.sqrt(3 * _internal.coupling_variance(straight, 0, step)))
    after = [warp(z + step * straight.drift(z, t) + kick, t + step) for kick in (*kicks, *-kicks)]
    expected = (np.mean(after, axis=0) - warp(z, t)) / step
    np.testing.assert_allclose(bent.drift(warp(z, t), t), expected, atol=1e-3)
    np.testing.assert_allclose(bent.drift(warp(z, t), [t] * 5), expected, atol=1e-3)


def test_simulation_follows_the_bend(bridge):
    bent, x = with_bend(bridge, size=3), POINTS[:1].repeat(4000, axis=0)
    np.testing.assert_allclose(
        bent.simulate(x, 0.5, n_steps=20).mean(0), bent.sample(x, 0.5).mean(0), atol=0.06
    )


def test_a_saved_bridge_keeps_its_bend(bridge, tmp_path):
    bent = with_bend(bridge)
    np.savez(tmp_path / "bridge.npz", **bent.to_dict())
    with np.load(tmp_path / "bridge.npz", allow_pickle=False) as arrays:
        np.testing.assert_array_equal(core.Bridge.from_dict(arrays).paths(POINTS), bent.paths(POINTS))
    for damaged in (np.ones((5, 4, 3)), np.zeros((7, 4, 3))):
        with pytest.raises(ValueError, match="`bend`"):
            core.Bridge.from_dict(bent.to_dict() | {"bend": damaged})


def test_paths_follow_an_arc():
    angles = np.radians([0, 30, 60, 90])
    chain, samples = moving(10 * np.c_[np.cos(angles), np.sin(angles)])
    radii = np.linalg.norm(chain.paths(samples[0], [1 / 6, 1 / 2, 5 / 6]).mean(axis=0), axis=1)
    sag = 10 * (1 - np.cos(np.radians(15)))
    assert (np.abs(radii - 10) < [0.6 * sag, 0.2 * sag, 0.6 * sag]).all()
    before, after = (chain.drift(samples[1], 1 / 3 + side).mean(axis=0) for side in (-1e-9, 0))
    straight_kink = 2 * np.sin(np.radians(15))
    assert np.linalg.norm(after - before) < 0.1 * straight_kink * np.linalg.norm(after)


def test_paths_slow_down_with_the_course():
    joints = np.array([0, 1, 3, 7])
    chain, samples = moving(10 * (1 - np.exp(-joints / 2))[:, None], joints=joints)
    times = np.array([0.5, 2, 5])
    truth = 10 * (1 - np.exp(-times / 2))
    linear = np.interp(times, joints, [x.mean() for x in samples])
    smooth = chain.paths(samples[0], times / 7).mean(axis=0)[:, 0]
    assert (np.abs(smooth - truth) < 0.5 * np.abs(linear - truth)).all()


def test_an_even_course_stays_straight_at_uneven_times():
    joints = np.array([0, 1, 4, 5])
    chain, samples = moving(np.outer(joints, [3, -2]), joints=joints)
    times = np.linspace(0, 1, 21)
    np.testing.assert_allclose(chain.paths(samples[0], times).mean(0), np.outer(times, [15, -10]), atol=0.05)


@pytest.mark.parametrize("levels", [[0, 0, 10, 10], [0, 10, 0, 10], [0, 0.5, 10, 10.5]])
def test_paths_do_not_overshoot(levels):
    chain, samples = moving(np.c_[levels, [0, 5, 10, 15]])
    means = chain.paths(samples[0], np.linspace(0, 1, 31)).mean(axis=0)[:, 0]
    for index in range(3):
        low, high = sorted(levels[index : index + 2])
        way = means[10 * index : 10 * index + 11]
        assert low - 0.05 < way.min() <= way.max() < high + 0.05


def test_each_lineage_bends_by_itself():
    chain, samples = moving([[0, -5]] * 3, [[0, 5], [0, 13], [0, 14]])
    resting, slowing = chain.sample(samples[0], 0.25).reshape(2, -1, 2)
    np.testing.assert_allclose(resting, samples[0][:200], atol=0.1)
    assert slowing[:, 1].mean() > 9.5
    np.testing.assert_allclose(slowing.std(axis=0), 0.1, rtol=0.25)


def test_points_that_lag_or_lead_show_the_way():
    def wave(x):
        return 0.4 * np.sin(np.pi * x / 4) ** 2

    # The days overlap along a wave whose crests lie between their centres, so the centres lie on a line.
    rng = np.random.default_rng(0)
    along = [rng.normal(4 * day, 1, 1000) for day in range(3)]
    samples = [np.c_[x, wave(x) + rng.normal(0, 0.2, 1000)] for x in along]
    shift = core.Bridge(log_alpha=[0], means=[[4, 0]], slopes=[[1, 1]], epsilon=1e-3)
    bent = smoothed(np.arange(3.0), [shift] * 2, samples, [None] * 2, rng)[0]
    clouds = (bridge.sample(samples[0], 0.5).T for bridge in (bent, shift))
    smooth, straight = (np.square(y - wave(x)).mean() for x, y in clouds)
    assert smooth < 0.75 * straight


def test_a_resting_type_does_not_attract_one_that_passes():
    rng, joints = np.random.default_rng(0), np.arange(3.0)
    samples = [rng.normal([[4 * day, 0], [2, 1.2]], 0.1, (200, 2, 2)).reshape(-1, 2) for day in joints]
    shift = core.Bridge(log_alpha=[0], means=[[4, 0]], slopes=[[1, 1]], epsilon=1e-4)
    passing = np.arange(400) % 2 == 0
    bent = smoothed(joints, [shift] * 2, samples, [passing * 1.0] * 2, rng)[0]
    np.testing.assert_allclose(bent.sample(samples[0][passing], 0.5).mean(axis=0), [2, 0], atol=0.05)


def test_one_bridge_stays_straight(bridge):
    assert smoothed(np.arange(2.0), [bridge], [POINTS] * 2, [None], np.random.default_rng(0)) == (bridge,)


def test_points_that_are_all_alike_stay_put():
    still = core.Bridge(log_alpha=[0], means=[[0, 0]], slopes=[[1e-300] * 2], center=[1, 1], epsilon=1e-12)
    x = np.ones((3, 2))
    bent = smoothed(np.arange(4.0), [still] * 3, [x] * 4, [None] * 3, np.random.default_rng(0))
    np.testing.assert_allclose(core.Chain(bent, np.arange(4) / 3).paths(x), 1, atol=1e-4)
