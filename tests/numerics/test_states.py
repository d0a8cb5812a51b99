import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from sc_sbm._numerics.states import _BAND, _between, state_landmarks


def states_of(x):
    landmarks, states = state_landmarks(x, 256, np.random.default_rng(0), np.zeros(len(x), dtype=int))
    return states[landmarks.labels]


def test_the_band_between_two_bells_lies_where_they_are_equally_dense():
    rng, gap = np.random.default_rng(0), 6
    large, small = rng.normal(size=(160_000, 1)), rng.normal(gap, size=(10_000, 1))
    valley = brentq(lambda x: 16 * norm.pdf(x) - norm.pdf(x, gap), 0, gap)
    edges = valley + gap * np.array([-_BAND, _BAND])
    expected = np.diff(len(large) * norm.cdf(edges) + len(small) * norm.cdf(edges, gap))[0]
    assert _between(large, small)[0] == pytest.approx(expected, rel=0.1)
    assert _between(small, large) == _between(large, small)


@pytest.mark.parametrize("seed", range(8))
def test_a_small_state_beyond_a_deep_valley_is_found(seed):
    x = np.random.default_rng(seed).normal(size=(4100, 10))
    x[:100, 0] += 7  # The valley holds 0.2 of an even cloud; at 6 it holds 0.5, as between types that touch.
    x[2100:, 1] += 12
    states = states_of(x)
    assert np.bincount(states[:100]).argmax() != np.bincount(states[100:2100]).argmax()


@pytest.mark.parametrize("n_dims", [2, 10, 30])
@pytest.mark.parametrize("n_points", [60, 300, 1500])
def test_one_bell_is_one_state(n_points, n_dims):
    x = np.random.default_rng(0).normal(size=(n_points, n_dims)) * np.linspace(2, 0.5, n_dims)
    assert not states_of(x).any()
