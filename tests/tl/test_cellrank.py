"""The hand-over to CellRank and scVelo, against the real packages."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scanpy as sc
from anndata import AnnData

from sc_sbm import tl


def test_cellrank_finds_the_same_fates(two_lines, quick_fit, contents):
    cellrank = pytest.importorskip("cellrank")
    adata = two_lines(days=(2, 4, 10, 11))[np.random.default_rng(0).permutation(240)].copy()
    adata.obs["day"] = "D" + adata.obs["day"].astype(str)
    before = contents(quick_fit(adata, "D2", "D10", via="D4"))
    kernel = tl.to_cellrank(adata, n_draws=2)
    kernel.compute_transition_matrix(self_transitions="diagonal")
    obs, matrix = kernel.adata.obs, kernel.transition_matrix.tocoo()
    assert obs["day"].cat.categories.tolist() == [2, 4, 10]
    assert obs.index.equals(adata.obs_names[adata.obs["day"] != "D11"])
    days = obs["day"].to_numpy()
    assert set(zip(days[matrix.row], days[matrix.col], strict=True)) == {(2, 4), (4, 10), (10, 10)}
    np.testing.assert_allclose(matrix.sum(axis=1), 1)

    estimator = cellrank.estimators.GPCCA(kernel)
    estimator.set_terminal_states(obs["line"].where(obs["day"] == 10).astype("category"))
    estimator.compute_fate_probabilities(solver="direct", use_petsc=False, show_progress_bar=False)
    np.testing.assert_allclose(estimator.fate_probabilities["a"].X[:, 0], obs["line"] == "a", atol=0.01)
    assert contents(adata) == before


@pytest.mark.filterwarnings("ignore:Observation names are not unique")
def test_cellrank_gets_unique_names_and_only_cells_with_a_position(bridged):
    pytest.importorskip("cellrank")
    bridged.X, bridged.obs_names = None, ["cell"] * 180
    bridged.obsm["X_pca"][61] = np.nan
    kernel = tl.to_cellrank(bridged, n_draws=1).compute_transition_matrix(self_transitions="diagonal")
    matrix, line = kernel.transition_matrix.tocoo(), kernel.adata.obs["line"].to_numpy()
    assert kernel.adata.obs_names.nunique() == matrix.shape[0] == 179
    assert matrix.data[line[matrix.row] != line[matrix.col]].sum() < 2


@pytest.mark.parametrize("n_genes", [4, 60])
def test_cellrank_joins_cells_in_the_fitted_embedding_and_keeps_graphs(two_lines, quick_fit, n_genes):
    cellrank = pytest.importorskip("cellrank")
    lines, rng = two_lines(), np.random.default_rng(0)
    obsm = {"X_scvi": lines.obsm["X_pca"], "X_pca": rng.normal(size=(180, 5))}
    adata = AnnData(rng.random((180, n_genes)), obs=lines.obs, obsm=obsm)
    adata.raw = adata.copy()
    sc.pp.neighbors(adata, use_rep="X_scvi")
    kernel = tl.to_cellrank(quick_fit(adata, 1, 3, use_rep="X_scvi")).compute_transition_matrix()
    matrix, line = kernel.transition_matrix.tocoo(), kernel.adata.obs["line"].to_numpy()
    assert matrix.data[line[matrix.row] != line[matrix.col]].sum() < 0.01 * 120
    np.testing.assert_array_equal(kernel.adata.raw.X, adata.X[60:])
    assert (kernel.adata.obsp["connectivities"] != adata.obsp["connectivities"][60:, 60:]).nnz == 0
    mixed = 0.8 * kernel + 0.2 * cellrank.kernels.ConnectivityKernel(kernel.adata).compute_transition_matrix()
    np.testing.assert_allclose(mixed.transition_matrix.sum(axis=1), 1, rtol=1e-5)


def test_a_missing_cellrank_is_named(bridged, monkeypatch):
    monkeypatch.setitem(sys.modules, "cellrank.kernels", None)
    with pytest.raises(ImportError, match="pip install cellrank"):
        tl.to_cellrank(bridged)


@pytest.mark.filterwarnings("ignore:The method \\w+_keys is deprecated:FutureWarning")
def test_scvelo_draws_the_velocity(two_lines, quick_fit):
    scvelo = pytest.importorskip("scvelo")
    adata = quick_fit(two_lines(days=(0, 1, 3, 4)), 0, 3, via=1)
    adata.obsm["X_umap"] = adata.obsm["X_pca"][:, [1, 0]]
    tl.velocity(adata)
    figure, ax = plt.subplots()
    with plt.rc_context():
        scvelo.pl.velocity_embedding_stream(adata, basis="umap", vkey="bridge_velocity", ax=ax, show=False)
    plt.close(figure)
    (lines,) = (artist for artist in ax.collections if hasattr(artist, "get_segments"))
    steps = np.concatenate([np.diff(segment, axis=0) for segment in lines.get_segments()])
    assert len(steps) > 100
    assert (steps[:, 1] >= 0).mean() > 0.95
