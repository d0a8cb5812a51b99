import numpy as np
import pytest
from scipy.linalg import sqrtm

from sc_sbm import alae

GENERATOR = np.random.default_rng(0)
X, Y = (GENERATOR.normal(size=(n, 6)) @ GENERATOR.normal(size=(6, 6)) for n in (200, 150))


def test_agrees_with_the_formula_of_fid():
    first, second = np.cov(X.T), np.cov(Y.T)
    expected = np.square(X.mean(0) - Y.mean(0)).sum() + np.trace(
        first + second - 2 * sqrtm(first @ second).real
    )
    assert alae.frechet_distance(X, Y) == pytest.approx(expected)


def test_holds_with_fewer_rows_than_columns():
    few = X[:3] - X[:3].mean(0)
    assert alae.frechet_distance(few, 3 * few) == pytest.approx(4 * np.trace(np.cov(few.T)))


def test_scores_a_networks_features():
    images = X.reshape(-1, 2, 3), Y.reshape(-1, 2, 3)
    distance = alae.frechet_distance(*images, features=lambda batch: 2 * batch, batch_size=32)
    assert distance == pytest.approx(4 * alae.frechet_distance(X, Y))


@pytest.mark.parametrize(("y", "message"), [(Y[:, :2], "2 dimensions"), (Y[:1], "at least 2 rows")])
def test_bad_input_is_named(y, message):
    with pytest.raises(ValueError, match=message):
        alae.frechet_distance(X, y)
