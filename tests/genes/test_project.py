import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from anndata import AnnData
from scipy import sparse

from benchmarks._expression import held_back_weinreb
from sc_sbm import get, tl


@pytest.fixture(scope="module")
def cells():
    """Log-normalised counts of more genes than the reference has cells; the last 30 cells are of one kind."""
    rng = np.random.default_rng(3)
    state = rng.normal(size=(180, 3)) + np.outer(np.arange(180) >= 150, [1, 0, 0])
    counts = rng.poisson(np.exp(rng.normal(-0.5, 1.2, 200) + state @ rng.normal(0, 0.4, (3, 200))))
    adata = AnnData(np.log1p(300 * counts / counts.sum(axis=1, keepdims=True)), layers={"counts": counts})
    adata.obs["day"], adata.var_names = np.arange(180) % 2, [f"Gene{i}" for i in range(200)]
    return adata


@pytest.fixture
def study(cells, quick_fit):
    """Build a fitted reference, a query of genes alone, and the positions that the PCA gives the query."""

    def build(clip=None, *, scaled=False, variable=False, change=lambda adata: None):
        adata, query = cells[:150].copy(), AnnData(cells.X[150:].copy(), var=cells.var[[]])
        adata.raw, new = adata.copy(), query.X
        if variable:
            adata.var["highly_variable"] = np.arange(200) % 5 > 0
        if scaled:
            sc.pp.scale(adata, max_value=clip)
            new = (new - adata.var["mean"].to_numpy()) / adata.var["std"].to_numpy()
            new = new if clip is None else new.clip(-clip, clip)
        sc.pp.pca(adata, 6)
        expected = (new - adata.X.mean(axis=0)) @ adata.varm["PCs"]
        change(adata)
        return quick_fit(adata, n_steps=1), query, expected

    return build


def forget(adata, what):
    if "loadings" in what:
        del adata.varm["PCs"]
    if "statistics" in what:
        adata.var = adata.var.drop(columns=["mean", "std"], errors="ignore")
    if "scaled" in what:
        adata.X = adata.raw.X.copy()
    if "raw" in what:
        adata.raw = None


@pytest.mark.parametrize("options", [{}, {"scaled": True}, {"scaled": True, "clip": 4, "variable": True}])
@pytest.mark.parametrize(
    "lost", ["", "raw", "loadings raw", "statistics", "loadings statistics", "loadings statistics scaled raw"]
)
def test_a_pca_is_reproduced_whatever_was_kept(study, options, lost):
    adata, query, expected = study(**options, change=lambda adata: forget(adata, lost))
    tl.project(adata, query)
    np.testing.assert_allclose(query.obsm["X_pca"], expected, atol=2e-3)
    assert query.uns["bridge_projection"]["r2"] == pytest.approx(1)


def test_genes_are_matched_by_name_and_results_can_be_stored(study, contents, reopened):
    adata, query, expected = study(10, scaled=True)
    before, order = contents(adata), np.random.default_rng(0).permutation(200)
    var = pd.DataFrame({"symbol": query.var_names[order].str.upper()}).rename(index="ENSG{}".format)
    other = AnnData(layers={"logged": sparse.csc_matrix(query.X[:, order])}, obs=query.obs, var=var)
    with pytest.raises(ValueError, match=r"none of the genes.*gene_symbols='symbol'"):
        tl.project(adata, other, layer="logged")
    tl.project(adata, other, layer="logged", gene_symbols="symbol")
    np.testing.assert_allclose(reopened(other).obsm["X_pca"], expected, atol=2e-3)
    assert contents(adata) == before


def test_a_pca_of_the_query_is_replaced(study):
    adata, query, expected = study()
    sc.pp.pca(query, 6)
    tl.project(adata, query)
    np.testing.assert_allclose(query.obsm["X_pca"], expected, atol=2e-3)
    assert "pca" not in query.uns and "PCs" not in query.varm


def test_missing_genes_are_made_up_for_or_named(study):
    adata, query, expected = study()
    with pytest.warns(UserWarning, match=r"reproduces 9.*lacks 60 of its 200 genes.*'Gene0'"):
        tl.project(adata, most := query[:, 60:].copy())
    filled = (most.X - adata.X.mean(axis=0)[60:]) @ adata.varm["PCs"][60:]
    assert np.square(most.obsm["X_pca"] - expected).mean() < 0.5 * np.square(filled - expected).mean()
    with pytest.raises(ValueError, match=r"too little.*lacks 195"):
        tl.project(adata, query[:, :5].copy())


@pytest.mark.parametrize("scaled", [False, True])
def test_another_scale_does_not_pass(study, cells, contents, scaled):
    adata, query, _ = study(scaled=scaled, change=lambda adata: adata.layers.pop("counts"))
    for values, kind in ((cells.layers["counts"][150:], "raw counts"), (np.expm1(query.X), "values")):
        before = contents(other := AnnData(values, var=query.var))
        with pytest.raises(ValueError, match=f"query.X .*{kind}.* another scale"):
            tl.project(adata, other)
        assert contents(other) == before
    with pytest.warns(UserWarning, match="1.5 times the expression.*target_sum"):
        tl.project(adata, AnnData(np.log1p(1.5 * np.expm1(query.X)), var=query.var))


def test_counts_do_not_pass_for_being_like_a_layer_of_the_reference(study, cells):
    with pytest.raises(ValueError, match=r"raw counts.* another scale"):
        tl.project(study()[0], AnnData(cells.layers["counts"][150:], var=cells.var))


def test_a_query_that_was_scaled_by_itself(study):
    adata, query, expected = study(scaled=True)
    sc.pp.scale(query)
    tl.project(adata, query)
    np.testing.assert_allclose(query.obsm["X_pca"], expected, atol=2e-3)
    with pytest.warns(UserWarning, match="centred on its own mean"):
        tl.project(adata, AnnData(query.X, var=query.var[[]]))


def test_a_scaling_without_centring(cells, quick_fit):
    adata, query = cells[:150].copy(), AnnData(cells.X[150:], var=cells.var[[]])
    adata.X = sparse.csr_matrix(adata.X)
    sc.pp.scale(adata, zero_center=False)
    sc.pp.pca(adata, 6)
    expected = (query.X / adata.var["std"].to_numpy() - np.asarray(adata.X.mean(axis=0))) @ adata.varm["PCs"]
    tl.project(quick_fit(adata, n_steps=1), query)
    np.testing.assert_allclose(query.obsm["X_pca"], expected, atol=2e-3)


def test_a_scaling_that_left_no_trace_is_named(study):
    adata, query, _ = study(scaled=True, change=lambda adata: forget(adata, "statistics raw"))
    with pytest.raises(ValueError, match="neither the means and deviations"):
        tl.project(adata, query)


@pytest.mark.parametrize(
    "bend",
    [lambda x: np.sin(x), lambda x: x[:, :2] ** 3, lambda x: x + 20 * (np.arange(150) % 3 == 0)[:, None]],
)
def test_an_embedding_that_is_not_linear_is_refused(study, bend):
    adata, query, _ = study(change=lambda adata: adata.obsm.update(X_pca=bend(adata.obsm["X_pca"])))
    with pytest.raises(ValueError, match=r"reproduces [\d.]+% .* integrated or nonlinear"):
        tl.project(adata, query)
    assert not query.obsm


@pytest.mark.usefixtures("real_data")
def test_real_cells_get_the_fates_of_their_true_positions(quick_fit):
    adata, query, known = held_back_weinreb()
    del adata.varm["PCs"]
    quick_fit(adata)
    tl.project(adata, query)
    for cells in (query, known):
        tl.fate_probabilities(adata, "type", query=cells)
    np.testing.assert_allclose(get.fates(query), get.fates(known), atol=0.02)
