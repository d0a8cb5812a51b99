import numpy as np
import pytest

from sc_sbm import get, tl


@pytest.mark.parametrize("fit", ["bridged", "chained"])
@pytest.mark.parametrize("day", [0, 1])
def test_velocity_is_the_slope_of_the_mean_path(request, fit, day):
    adata, rows = request.getfixturevalue(fit), 60 * day + np.arange(4)
    tl.velocity(adata)
    x, step = adata.obsm["X_pca"][rows], 0.02
    later = get.bridge(adata).sample(x.repeat(100_000, axis=0), (day + step) / 3, start=day / 3)
    slopes = (later.reshape(4, -1, 3).mean(axis=1) - x) / step
    np.testing.assert_allclose(adata.obsm["bridge_velocity_pca"][rows], slopes, atol=0.04)


def test_velocity_is_per_unit_of_time_up_to_the_last_day(two_lines):
    # Paths bend with every chance shift of a day's mean, so the days must be large.
    adata = two_lines(400)
    tl.fit_bridge(adata, "day", n_components=2)
    tl.velocity(adata)
    means = adata.obsm["bridge_velocity_pca"].reshape(3, 200, 2, 3).mean(axis=1)
    np.testing.assert_allclose(means, [[[1, -1, 0], [1, 1, 0]]] * 3, atol=0.3)


def test_cells_outside_the_bridge_have_none(two_lines, quick_fit):
    adata = quick_fit(two_lines(), 0, 1)
    tl.velocity(adata)
    np.testing.assert_array_equal(np.isnan(adata.obsm["bridge_velocity_pca"][:, 0]), adata.obs["day"] == 3)


def test_velocity_on_a_basis_follows_the_chain_rule(chained):
    x = chained.obsm["X_pca"]
    chained.obsm["X_umap"] = np.c_[x[:, 1] ** 2, -x[:, 0]]
    chained.obsm["X_linear"] = x[:, [2, 0]] * 3
    tl.velocity(chained)
    tl.velocity(chained, "linear")
    v = chained.obsm["bridge_velocity_pca"]
    np.testing.assert_allclose(chained.obsm["bridge_velocity_linear"], v[:, [2, 0]] * 3, atol=1e-9)
    expected = np.c_[2 * x[:, 1] * v[:, 1], -v[:, 0]]
    assert np.median(chained.obsm["bridge_velocity_umap"] / expected, axis=0) == pytest.approx(1, abs=0.2)
