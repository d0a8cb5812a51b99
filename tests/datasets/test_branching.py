import subprocess
import sys

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_predict
from sklearn.neighbors import KNeighborsRegressor

from sc_sbm.datasets import _lineage, branching


@pytest.fixture(scope="module")
def adata():
    return branching()


@pytest.fixture(scope="module")
def fates(adata):
    return pd.DataFrame(adata.obsm["true_fates"], adata.obs_names, adata.uns["true_fates_names"])


def test_expression_and_pca_follow_from_the_counts(adata):
    counts = adata.layers["counts"].toarray()
    totals = counts.sum(axis=1, keepdims=True)
    expression = adata.X.toarray().astype(float)
    assert_allclose(np.expm1(expression), counts / totals * np.median(totals), rtol=1e-5)
    scores = (expression - expression.mean(axis=0)) @ adata.varm["PCs"]
    assert_allclose(adata.obsm["X_pca"], scores, atol=1e-4)
    assert scores.shape == (4200, 20)


def test_progenitors_give_way_to_three_fates(adata):
    shares = pd.crosstab(adata.obs["day"], adata.obs["cell_type"], normalize="index")
    assert shares.index.tolist() == [0, 1, 2, 4, 5.5, 8]
    assert shares["Progenitor"].is_monotonic_decreasing
    assert shares["Progenitor"].iloc[[0, -1]].tolist() == [1, 0]
    assert 0.05 < shares.loc[8, "Mast"] < 0.08
    assert len(adata.uns["cell_type_colors"]) == shares.shape[1]


def test_true_fates_are_a_martingale_that_ends_in_the_cell_types(adata, fates):
    last = adata.obs["day"] == 8
    final = pd.get_dummies(adata.obs["cell_type"][last])[list(fates)].to_numpy()
    assert_array_equal(fates[last], final)
    assert_allclose(fates.sum(axis=1), 1)
    for _, on_day in fates.groupby(adata.obs["day"]):
        assert (abs(on_day.mean() - final.mean(axis=0)) < [0.04, 0.04, 0.02]).all()
    undecided = (fates.max(axis=1) < 0.9).groupby(adata.obs["day"]).mean()
    assert undecided.is_monotonic_decreasing
    assert undecided[0] > 0.5


def test_the_grid_solution_agrees_with_monte_carlo():
    rng = np.random.default_rng(0)
    states = np.array([[0, 0], [0.2, -0.9], [-0.2, 0.5], [-0.6, -1.0], [0.1, 1.0]])
    days = np.array([0, 1, 2, 4, 5.5])
    for state, day, solved in zip(states, days, _lineage.fate_probabilities(states, days), strict=True):
        ends = _lineage.nearest_fate(_lineage.advance(np.tile(state, (10_000, 1)), day, 8, rng))
        assert solved.max() < 0.9
        assert_allclose(solved, np.bincount(ends, minlength=3) / len(ends), atol=0.02)


def test_the_embedding_measures_the_true_fates_on_every_day(adata, fates):
    for rows in adata.obs.groupby("day").indices.values():
        truth = fates.to_numpy()[rows]
        guess = cross_val_predict(KNeighborsRegressor(10), adata.obsm["X_pca"][rows], truth)
        assert np.diag(np.corrcoef(guess.T, truth.T), 3).min() > 0.9


def test_drivers_rank_first_among_progenitors_and_markers_come_late(adata, fates):
    genes = adata.to_df()
    progenitors = genes[adata.obs["cell_type"] == "Progenitor"]
    for fate in fates:
        drivers = adata.var_names[adata.var["driver_of"] == fate]
        assert set(progenitors.corrwith(fates[fate]).nlargest(5).index) == set(drivers)
    markers = genes.loc[:, adata.var["role"] == "marker"].mean(axis=1).groupby(adata.obs["day"]).mean()
    assert markers[8] > 5 * markers[2]


def test_one_seed_gives_one_set():
    first, again, other = (branching(13, n_genes=60, rng=rng) for rng in (1, np.random.default_rng(1), 2))
    assert first.shape == (13, 60)
    assert_array_equal(first.obsm["X_pca"], again.obsm["X_pca"])
    assert (first.X != other.X).nnz


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_it_survives_a_file(adata, kind, tmp_path):
    getattr(adata, f"write_{kind}")(tmp_path / f"a.{kind}")
    back = getattr(ad, f"read_{kind}")(tmp_path / f"a.{kind}")
    assert back.obs.to_dict() == adata.obs.to_dict()
    assert back.var.to_dict() == adata.var.to_dict()
    assert list(back.uns["true_fates_names"]) == ["Ery", "Mo/Neu", "Mast"]
    assert_array_equal(back.obsm["true_fates"], adata.obsm["true_fates"])


def test_bad_sizes():
    with pytest.raises(ValueError, match="`n_cells` must be a whole number of at least 12"):
        branching(5)
    with pytest.raises(ValueError, match="`n_genes` must be a whole number of at least 60"):
        branching(n_genes=10)
    with pytest.raises(ValueError, match="whole number"):
        branching(100.5)


def test_importing_needs_neither_torch_nor_scanpy():
    code = "import sys, sc_sbm.datasets; print({'torch', 'scanpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
