import numpy as np
import pytest
import torch
from scipy import sparse, stats
from scipy.spatial.distance import cdist, pdist

from sc_sbm.metrics import energy_distance


@pytest.fixture(scope="module")
def samples():
    rng = np.random.default_rng(0)
    return rng.normal(size=(700, 4)), rng.normal(0.5, 2, size=(530, 4))


def test_it_equals_the_formula(samples):
    x, y = samples
    expected = 2 * cdist(x, y).mean() - pdist(x).mean() - pdist(y).mean()
    assert type(energy_distance(x, y)) is float
    assert energy_distance(x, y) == pytest.approx(expected)
    assert energy_distance(y, x, halved=True) == pytest.approx(expected / 2)
    assert energy_distance(torch.tensor(x), sparse.csr_matrix(y)) == pytest.approx(expected)
    assert energy_distance(x + 1e8, y + 1e8) == pytest.approx(expected)
    assert energy_distance(x * 1e-9, y * 1e-9) * 1e9 == pytest.approx(expected)


def test_weights(samples):
    def mean(a, b, v, w):
        pairs = np.outer(v, w) * (1 - np.eye(len(a)) if a is b else 1)
        return np.average(cdist(a, b), weights=pairs)

    x, y = samples
    v, w = np.exp(x[:, 0]), 7.0 * (y[:, 1] > 0)
    expected = 2 * mean(x, y, v, w) - mean(x, x, v, v) - mean(y, y, w, w)
    assert energy_distance(x, y, x_weights=v, y_weights=w) == pytest.approx(expected)


def test_the_blocked_estimate_agrees_with_scipy_on_sorted_weighted_samples():
    rng = np.random.default_rng(0)
    x, y = np.sort(rng.normal(size=21_000)), np.sort(rng.normal(2, size=22_000))
    weights = np.exp(x / 2)
    expected = stats.energy_distance(x, y, weights) ** 2
    assert energy_distance(x[:, None], y[:, None], x_weights=weights) == pytest.approx(expected, rel=0.01)


def test_it_is_unbiased():
    values = [energy_distance(*pair) for pair in np.random.default_rng(0).normal(size=(300, 2, 5, 3))]
    assert abs(np.mean(values)) < 3 * stats.sem(values) < 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": [0, 1]}, "must have the shape"),
        ({"x": [[0]]}, "at least 2 points"),
        ({"x": [[0], [np.nan]]}, "NaN or inf in 1 of its 2 rows"),
        ({"y": np.eye(2)}, "has 2 dimensions"),
        ({"x_weights": [1]}, "one value a point"),
        ({"x_weights": [1, -1]}, "not negative"),
        ({"y_weights": [1, 0]}, "weight above zero"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        energy_distance(**{"x": [[0], [1]], "y": [[2], [3]]} | options)
