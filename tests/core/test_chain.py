import numpy as np
import pytest

from sc_sbm import core

ORIGIN = np.zeros((2, 1))


def shift(by, epsilon=1e-12):
    return core.Bridge(log_alpha=[0], means=[[by]], slopes=[[1]], epsilon=epsilon)


@pytest.fixture
def chain():
    return core.Chain([shift(1), shift(-3), shift(4)], [0, 0.2, 0.5, 1])


@pytest.mark.parametrize("start", [0, 0.1, 0.2, 0.7, 1])
@pytest.mark.parametrize("times", [[1], [0, 0.1, 0.2, 0.2, 0.35, 0.5, 0.75, 1]])
def test_paths_follow_each_bridge_in_turn(chain, times, start):
    times = [t for t in times if t >= start]
    route = np.interp([start, *times], chain.joints, [0, 1, -2, 2])
    np.testing.assert_allclose(
        chain.paths(ORIGIN + route[0], times, start=start)[0, :, 0], route[1:], atol=1e-4
    )


def test_drift_is_per_unit_of_the_whole_time(chain):
    np.testing.assert_allclose([chain.drift(ORIGIN, t)[0, 0] for t in (0, 0.2, 0.4, 1)], [5, -10, -10, 8])


def test_brownian_pieces_join_to_a_brownian_motion():
    times = np.array([0.1, 0.25, 0.6, 1])
    paths = core.Chain([shift(0, 0.25), shift(0, 0.75)], [0, 0.25, 1]).paths(np.zeros((50_000, 1)), times)
    np.testing.assert_allclose(np.cov(paths[..., 0].T), np.minimum.outer(times, times), atol=0.02)


def test_a_chain_of_one_is_its_bridge(bridge):
    x = np.ones((4, 3))
    np.testing.assert_array_equal(core.Chain([bridge], [0, 1]).sample(x, 0.3), bridge.sample(x, 0.3))


@pytest.mark.parametrize("joints", [[0, 1], [0, 1, 1], [0.1, 0.5, 1], [0, 1, 2]])
def test_joints_are_checked(joints):
    with pytest.raises(ValueError, match="`joints`"):
        core.Chain([shift(1), shift(1)], joints)


def test_bridges_must_share_a_space(bridge):
    with pytest.raises(ValueError, match=r"\[1, 3\] dimensions"):
        core.Chain([shift(1), bridge], [0, 0.5, 1])
