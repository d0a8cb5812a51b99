import numpy as np
import pytest
from scipy.spatial import KDTree

from sc_sbm._numerics.neighbors import nearest


@pytest.mark.parametrize(("n", "k"), [(1, 3), (7, 7), (61, 15), (503, 1), (503, 15)])
def test_the_neighbours_are_scipys_in_its_order(n, k):
    rng = np.random.default_rng(0)
    reference, points = 1e4 + rng.normal(size=(n, 5)), 1e4 + rng.normal(size=(1100, 5))
    distances, expected = KDTree(reference).query(points, np.arange(1, min(n, k) + 1))
    near, squares = nearest(reference, points, k)
    np.testing.assert_allclose(squares, distances**2, rtol=1e-4)
    assert (near == expected).mean() > 0.999  # Single precision may swap a near tie.
