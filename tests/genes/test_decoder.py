import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from anndata import AnnData
from scipy import sparse, stats

from sc_sbm import datasets, tl
from sc_sbm._genes import decoder
from sc_sbm._genes.quantile_map import map_quantiles, quantile_knots


def course(days, positions, values, **obs):
    table = pd.DataFrame({"day": days, **obs}).rename(index=str)
    return AnnData(values.astype(np.float32), obs=table, obsm={"X_pca": positions})


def pulse_cells(days, rng):
    """One gene pulses between days 0 and 1, and one switches on later."""
    x = rng.normal(scale=[1.0] + [0.3] * 5, size=(len(days), 6))
    x[:, 0] += 2.5 * days
    return x, 2 * np.c_[np.exp(-np.square(x[:, 0] - 1.25) / 1.5), stats.logistic.cdf(x[:, 0], 4, 0.3)]


@pytest.fixture(scope="module")
def pulse():
    days = np.repeat([0, 1, 2], 700)
    adata = course(days, *pulse_cells(days, np.random.default_rng(11)), kind="all")
    tl.fit_bridge(adata, "day")
    tl.fate_probabilities(adata, "kind")
    return adata


@pytest.fixture(scope="module")
def _sequenced():
    adata = datasets.branching(1500, n_genes=60, rng=3)
    tl.fit_bridge(adata, "day", 2, 5.5)
    return adata


@pytest.fixture
def sequenced(_sequenced):
    """Sparse, noisy genes, with day 4 held out."""
    return _sequenced.copy()


def test_expression_follows_a_pulse_between_the_days(pulse):
    cells = tl.predict(pulse, 0.5, genes="0", variation=False)
    truth = 2 * np.exp(-np.square(cells.obsm["X_pca"][:, 0] - 1.25) / 1.5)
    assert np.abs(cells.X[:, 0] - truth).mean() < 0.1


def test_bands_hold_most_cells_also_near_zero(pulse):
    rng = np.random.default_rng(0)
    for row in tl.gene_trends(pulse, pulse.var_names, n_times=9).itertuples():
        truth = pulse_cells(np.full(5000, row.time), rng)[1][:, int(row.gene)]
        assert row.mean == pytest.approx(truth.mean(), abs=0.12)
        assert truth.std() < 0.15 or 0.7 < ((row.lower <= truth) & (truth <= row.upper)).mean() < 0.9


@pytest.mark.parametrize("variation", [True, False])
def test_markers_keep_their_level_and_their_type(quick_fit, variation):
    rng, kinds = np.random.default_rng(5), np.arange(960) % 12
    x = rng.normal(scale=3, size=(12, 5))[kinds] + rng.normal(scale=0.3, size=(960, 5))
    adata = quick_fit(course(np.repeat([0, 1], 480), x, 2 * np.eye(12)[kinds]), n_steps=100)
    values = tl.predict(adata, 0.5, genes=adata.var_names, variation=variation).X
    assert values.min() >= 0
    assert np.abs(values - adata.X[:480]).sum(axis=1).mean() < 0.2


def test_a_held_out_day_gets_its_zeros_its_spread_and_its_markers(sequenced):
    cells = tl.predict(sequenced, 4, genes=sequenced.var_names, n_samples=4)
    observed, fitted = sequenced[sequenced.obs["day"] == 4], sequenced[sequenced.obs["day"].isin([2, 5.5])]
    known, values = fitted.X.toarray(), observed.X.toarray()
    assert ((known.min(axis=0) <= cells.X) & (known.max(axis=0) >= cells.X)).all()
    # The markers switch on just after day 4, which the days on either side cannot tell.
    steady = (sequenced.var["role"] != "marker").to_numpy()
    assert (cells.X == 0)[:, steady].mean() == pytest.approx((values == 0)[:, steady].mean(), abs=0.03)
    last = tl.predict(sequenced, 5.5, genes=sequenced.var_names, n_samples=4).X
    assert (last == 0).mean() == pytest.approx((known[fitted.obs["day"] == 5.5] == 0).mean(), abs=0.02)
    assert np.median(cells.X.var(axis=0) / values.var(axis=0)) == pytest.approx(1, abs=0.2)

    ours, theirs = (np.c_[data.obsm["X_pca"], np.ones(len(data))] for data in (cells, fitted))
    linear = ours @ np.linalg.lstsq(theirs, known, rcond=None)[0]
    new, old = (np.mean([*map(stats.wasserstein_distance, x.T, values.T)]) for x in (cells.X, linear))
    assert new < 0.8 * old

    leaning = sequenced.obsm["true_fates"][sequenced.obs_names.get_indexer(cells.obs["source_cell"]), 0]
    cells.obs["bound"] = pd.Categorical(np.where(leaning > 0.5, "Ery", "other"))
    sc.tl.rank_genes_groups(cells, "bound", method="wilcoxon")
    assert all(gene.startswith("Ery") for gene in cells.uns["rank_genes_groups"]["names"]["Ery"][:5])


def test_means_are_the_smooth_part_of_draws(sequenced):
    drawn, means = (
        tl.predict(sequenced, 4, genes=sequenced.var_names, n_samples=4, variation=on).X
        for on in (True, False)
    )
    np.testing.assert_allclose(drawn.mean(axis=0), means.mean(axis=0), atol=0.15)
    assert means.var(axis=0).mean() < drawn.var(axis=0).mean()


@pytest.mark.parametrize("variation", [True, False])
def test_a_gene_depends_neither_on_the_others_nor_on_chunks(sequenced, monkeypatch, variation):
    expected = tl.predict(sequenced, 4, genes=sequenced.var_names, variation=variation)
    np.testing.assert_array_equal(expected.obsm["X_pca"], tl.predict(sequenced, 4).obsm["X_pca"])
    monkeypatch.setattr(decoder, "_CHUNK_VALUES", 1000)
    monkeypatch.setattr(decoder, "_CHUNK_CELLS", 100)
    sequenced.X = sequenced.X.toarray()
    cells = tl.predict(sequenced, 4, genes=sequenced.var_names[::-3], variation=variation)
    np.testing.assert_allclose(cells.X, expected.X[:, ::-3], atol=1e-4)


@pytest.mark.parametrize("variation", [True, False])
def test_lazy_genes_are_the_same_and_come_in_small_blocks(sequenced, monkeypatch, variation):
    da = pytest.importorskip("dask.array")
    options = {"genes": sequenced.var_names, "n_samples": 2, "variation": variation}
    expected = tl.predict(sequenced, 4, **options).X
    monkeypatch.setattr(decoder, "_LAZY_VALUES", 60 * 128)
    sequenced.obsm["X_pca"] = da.from_array(sequenced.obsm["X_pca"], chunks=400)
    sequenced.X = da.from_array(sequenced.X, chunks=(400, -1))
    lazy = tl.predict(sequenced, 4, **options).X
    assert lazy.chunksize == (128, 60)
    np.testing.assert_allclose(lazy.compute(scheduler="synchronous"), expected, atol=1e-4)


def test_drawn_counts_are_whole(sequenced):
    counts = tl.predict(sequenced, 4, layer="counts").X
    np.testing.assert_array_equal(counts, counts.round())
    assert counts.mean() == pytest.approx(sequenced.layers["counts"].mean(), rel=0.1)


def test_a_knocked_out_gene_stays_off_where_the_embedding_does_not_show_it(two_lines, quick_fit):
    adata = two_lines()
    adata.obs["genotype"] = np.where(np.arange(180) % 4 < 2, "WT", "KO")
    adata.X[adata.obs["genotype"] == "KO", 3] = 0
    adata.X = sparse.csr_matrix(adata.X)
    cells = tl.predict(quick_fit(adata, group_key="genotype"), 2, genes="Actb", n_samples=5)
    knocked_out = (cells.obs["genotype"] == "KO").to_numpy()
    assert not cells.X[knocked_out].any()
    assert cells.X[~knocked_out].mean() == pytest.approx(3, abs=0.3)


def test_a_gene_that_only_follows_the_day_changes_gradually(quick_fit):
    days = np.repeat([0, 1], 500)
    adata = course(days, np.random.default_rng(0).normal(size=(1000, 10)), 2.0 * days[:, None])
    quick_fit(adata)
    means = [tl.predict(adata, time, genes="0").X.mean() for time in (0, 0.25, 0.75, 1)]
    np.testing.assert_allclose(means, [0, 0.5, 1.5, 2], atol=0.2)


def test_mapped_scores_take_the_observed_distribution():
    rng = np.random.default_rng(0)
    detected = rng.random(4000) < 0.1
    values = np.c_[detected * rng.uniform(1, 2, 4000), rng.exponential(size=4000), np.full(4000, 7.0)]
    scores = rng.normal(size=values.shape)
    mapped = map_quantiles(scores, quantile_knots(scores, values, values.min(axis=0), values.max(axis=0)))
    assert (mapped[:, 0] == 0).sum() == (~detected).sum()
    levels = np.linspace(0, 0.95, 40)
    np.testing.assert_allclose(
        np.quantile(mapped, levels, axis=0), np.quantile(values, levels, axis=0), atol=0.05
    )
    assert (np.diff(np.take_along_axis(mapped, scores.argsort(axis=0), axis=0), axis=0) >= 0).all()
