import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse

from sc_sbm import get, tl


def test_draws_follow_the_model(bridged):
    cells = tl.predict(bridged, 3, cells=["c7", "c2"], n_samples=4000)
    means, covariances = get.bridge(bridged).moments(bridged.obsm["X_pca"][[7, 2]])
    drawn = cells.obsm["X_pca"].reshape(2, 4000, 3)
    np.testing.assert_allclose(drawn.mean(axis=1), means, atol=0.03)
    np.testing.assert_allclose(drawn.var(axis=1), np.diagonal(covariances, 0, 1, 2), rtol=0.1)
    assert cells.obs.drop_duplicates().to_dict("list") == {
        "source_cell": ["c7", "c2"],
        "source_time": [0, 0],
        "day": [3, 3],
        "time": [3, 3],
        "weight": [1, 1],
    }


@pytest.mark.parametrize(("time", "start"), [(0, 0), (0.5, 0), (1, 0), (2, 1), (3, 1)])
def test_a_chain_starts_from_the_interval_of_the_time(chained, time, start):
    cells = tl.predict(chained, time, n_samples=5)
    assert set(cells.obs["source_time"]) == {start}
    assert np.abs(cells.obsm["X_pca"][:, 1]).mean() == pytest.approx(3 + time, abs=0.2)


def test_chosen_cells_start_at_their_own_times(chained):
    cells = tl.predict(chained, 3, cells=[170, 0, 61, 0])
    assert cells.obs["source_time"].tolist() == [3, 0, 1, 0]
    np.testing.assert_allclose(cells.obsm["X_pca"][0], chained.obsm["X_pca"][170])
    np.testing.assert_allclose(cells.obsm["X_pca"][1:, 1], [-6, 6, -6], atol=2)


def test_names_rows_and_masks_choose_alike(bridged, contents):
    mask = (bridged.obs["day"] == 0) & (bridged.obs["line"] == "b")
    forms = [mask, mask.to_numpy(), mask.astype("boolean"), list(mask), range(1, 60, 2), mask.index[mask]]
    results = [contents(tl.predict(bridged, 2, cells=cells)) for cells in forms]
    assert results == [results[0]] * len(forms)
    with pytest.raises(ValueError, match="in order"):
        tl.predict(bridged, 2, cells=mask[::-1])


def test_a_query_moves_like_the_fitted_cells(bridged):
    query = AnnData(obsm={"X_pca": bridged.obsm["X_pca"][:60]}, obs=bridged.obs[:60][[]])
    expected = tl.predict(bridged, 2).obsm["X_pca"]
    np.testing.assert_array_equal(tl.predict(bridged, 2, query=query).obsm["X_pca"], expected)
    assert not query.uns


def test_a_query_without_times_is_not_placed_in_a_chain_in_silence(chained):
    query = chained[:5].copy()
    del query.obs["day"]
    with pytest.warns(UserWarning, match="taken to be at the first time"):
        tl.predict(chained, 2, query=query)


def test_predicted_cells_go_on_from_their_own_time(bridged):
    ends = tl.predict(bridged, 3, query=tl.predict(bridged, 2, n_samples=5))
    assert set(ends.obs["source_time"]) == {2}
    assert ends.obsm["X_pca"][:, 0].mean() == pytest.approx(3, abs=0.2)


def test_a_query_in_other_axes_is_noticed(bridged, quick_fit):
    query = bridged[:20].copy()
    bridged.uns["pca"], query.uns["pca"] = {"variance": [3.0, 2, 1]}, {"variance": [4.0, 2, 1]}
    with pytest.warns(UserWarning, match="a PCA of its own"):
        tl.predict(bridged, 2, query=query)
    quick_fit(bridged, 0, 3, use_rep="X")
    assert tl.predict(bridged, 3, query=tl.predict(bridged, 2, query=query)).obsm["X"].shape == (20, 4)
    with pytest.raises(ValueError, match="other genes or another order"):
        tl.predict(bridged, 2, query=query[:, ::-1])


def test_a_table_of_positions_must_keep_its_order_of_columns(bridged):
    bridged.obsm["X_pca"] = pd.DataFrame(bridged.obsm["X_pca"], bridged.obs_names, ["x", "y", "z"])
    query = bridged[:5].copy()
    assert len(tl.predict(bridged, 2, query=query)) == 5
    query.obsm["X_pca"] = query.obsm["X_pca"][["y", "x", "z"]]
    with pytest.raises(ValueError, match="not the fitted ones in their order"):
        tl.predict(bridged, 2, query=query)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda query: query.obsm.update(X_pca=np.ones((5, 2))), "3 columns.*`query` has 2"),
        (lambda query: query.obsm["X_pca"][:2].fill(np.nan), "2 cells of `query` have NaN"),
        (lambda query: setattr(query, "obs", query.obs.assign(day=9)), "No cell of `query` has a time"),
        (lambda query: setattr(query, "obs", query.obs.assign(day=3)), "no cell at a time from 0 to 2"),
    ],
)
def test_bad_queries(bridged, spoil, message):
    query = bridged[:5].copy()
    spoil(query)
    with pytest.raises(ValueError, match=message):
        tl.predict(bridged, 2, query=query)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix, sparse.csr_array])
def test_genes_come_from_any_layer(bridged, form):
    bridged.layers["doubled"] = form(2 * bridged.X)
    cells = tl.predict(bridged, 2, genes=["SPI1", "Clock"], layer="doubled")
    x = cells.obsm["X_pca"]
    assert cells.var_names.tolist() == ["Spi1", "Clock"]
    np.testing.assert_allclose(cells.X, 2 * np.c_[10 - x[:, 1], 5 + x[:, 0]], rtol=1e-5)
    assert tl.predict(bridged, 2, layer="doubled").var_names.equals(bridged.var_names)


def test_held_out_expression_is_not_read(bridged):
    expected = tl.predict(bridged, 1, genes="Gata1").X
    bridged.X[60:120] = np.nan
    np.testing.assert_array_equal(tl.predict(bridged, 1, genes="Gata1").X, expected)


def test_cells_are_placed_on_a_basis(bridged):
    x, turn = bridged.obsm["X_pca"], np.array([[0, 2], [1, 0], [1, 1]])
    bridged.obsm["X_linear"] = x @ turn + 7
    bridged.obsm["X_umap"] = np.c_[np.sign(x[:, 1]) * 10, np.tanh(x[:, 0])]
    cells = tl.predict(bridged, 2, basis="linear")
    np.testing.assert_allclose(cells.obsm["X_linear"], cells.obsm["X_pca"] @ turn + 7)
    np.testing.assert_allclose(tl.predict(bridged, 2, basis="umap").obsm["X_umap"][:, 0], [-10, 10] * 30)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"time": 3.5}, ValueError, "outside the bridge, which runs from 0 to 3"),
        ({"time": np.nan}, ValueError, "missing value"),
        ({"cells": ["c170"]}, ValueError, "only move forward"),
        ({"cells": ["c1x"]}, KeyError, "Did you mean 'c1'"),
        ({"cells": [180]}, ValueError, "from 0 to 179"),
        ({"cells": []}, ValueError, "selects no cell"),
        ({"cells": [True, False]}, ValueError, "each of the 180 cells"),
        ({"n_samples": 0}, ValueError, "`n_samples` must be"),
        ({"genes": "Gata2"}, KeyError, "Did you mean 'Gata1'"),
        ({"layer": "counts"}, KeyError, "not in adata.layers"),
        ({"basis": "umap"}, KeyError, "Run sc.tl.umap"),
        ({"key": "brigde"}, KeyError, "Did you mean 'bridge'"),
    ],
)
def test_bad_arguments(bridged, options, error, message):
    with pytest.raises(error, match=message):
        tl.predict(bridged, **{"time": 2} | options)
