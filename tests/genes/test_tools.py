import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from sc_sbm import get, tl


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_array])
def test_drivers_agree_with_scipy(fated, form):
    noisy = fated.X + np.random.default_rng(1).normal(scale=5, size=fated.shape)
    fated.layers["noisy"] = form(noisy)
    table = tl.driver_genes(fated, "b", times=1, layer="noisy")
    assert table["correlation"].is_monotonic_decreasing
    fits = [stats.linregress(get.fates(fated)["b"][60:120], gene) for gene in noisy[60:120].T]
    expected = np.array([(fit.rvalue, fit.slope, fit.pvalue) for fit in fits])
    table = table.set_index("gene").loc[fated.var_names]
    np.testing.assert_allclose(table[["correlation", "effect", "pvalue"]], expected)
    np.testing.assert_allclose(table["pvalue_adjusted"], stats.false_discovery_control(expected[:, 2]))


def test_genes_that_only_follow_time_do_not_score(fated):
    fated.X[:, 0], fated.X[:, 3] = 0.1 + fated.obs["day"], 0
    # Among these cells the fate goes with the day.
    table = tl.driver_genes(fated, cells=np.r_[0:60:2, 1, 3, 60, 62, 61:120:2]).set_index(["fate", "gene"])
    assert table.loc["b"].index.tolist() == ["Gata1", "Clock", "Actb", "Spi1"]
    assert table.loc["a"].loc[["Clock", "Actb"]].to_numpy().tolist() == [[0, 0, 1, 1]] * 2


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_trends_follow_each_lineage(fated, form):
    fated.X = form(fated.X)
    table = tl.gene_trends(fated, ["Gata1", "Clock"], n_times=3)
    assert table[["fate", "gene", "time"]].to_numpy().tolist() == [
        [fate, gene, time] for fate in "ab" for gene in ("Gata1", "Clock") for time in (0, 1, 1.5, 3)
    ]
    time = np.array([0, 1, 1.5, 3])
    np.testing.assert_allclose(table["mean"], np.r_[7 - time, 5 + time, 13 + time, 5 + time], atol=0.3)
    # The middle 80% of a normal law with a deviation of 0.5.
    np.testing.assert_allclose(table["upper"] - table["lower"], 1.28, atol=0.5)


def test_trends_meet_the_observed_means_of_a_gene_that_is_not_linear(fated):
    fated.layers["burst"] = np.square(fated.X - 10) * (fated.obs[["day"]].to_numpy() == 1)
    trend = tl.gene_trends(fated, "Gata1", "a", layer="burst", n_times=2)["mean"]
    np.testing.assert_allclose(trend, [0, fated.layers["burst"][60:120:2, 1].mean(), 0], atol=0.1)


def test_a_perturbation_moves_cells_to_where_that_expression_lies(fated):
    table = tl.perturb(fated, {"Gata1": 13, "Spi1": 7})
    np.testing.assert_allclose(table, [[0.5, 0, -0.5], [0.5, 1, 0.5]], atol=0.01)
    np.testing.assert_allclose(fated.obsm["bridge_perturbation"][:60], [[-1, 1], [0, 0]] * 30, atol=0.01)
    assert np.isnan(fated.obsm["bridge_perturbation"][60:]).all()
    table = tl.perturb(fated, {"Gata1": -8, "Spi1": 8}, mode="add", time=1, cells=fated.obs["line"] == "b")
    np.testing.assert_allclose(table["shift"], [1, -1], atol=0.01)
    np.testing.assert_allclose(tl.perturb(fated, {"Gata1": 0}, mode="add")["shift"], 0, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda a: tl.driver_genes(a, "bb"), KeyError, "not a fate. Did you mean 'b'"),
        (lambda a: tl.driver_genes(a, cells=[0, 1]), ValueError, "Only 2 of the chosen cells"),
        (lambda a: tl.gene_trends(a, ["Gata1", "Spi2"]), KeyError, "Did you mean 'Spi1'"),
        (lambda a: tl.gene_trends(a, []), ValueError, "list of genes is empty"),
        (lambda a: tl.perturb(a, {"Gata": 0}), KeyError, "Did you mean 'Gata1'"),
        (lambda a: tl.perturb(a, "Gata1"), TypeError, "must map genes to values"),
        (lambda a: tl.perturb(a, {"Gata1": np.nan}), ValueError, "one finite number"),
        (lambda a: tl.perturb(a, {"Gata1": 0, "GATA1": 1}), ValueError, "each gene once"),
        (lambda a: tl.perturb(a, {"Gata1": 0}, time=3), ValueError, "no chosen cells at time 3"),
        (lambda a: tl.transitions(a, "lines"), KeyError, "Did you mean 'line'"),
    ],
)
def test_bad_requests(fated, call, error, message):
    with pytest.raises(error, match=message):
        call(fated)


def test_fates_come_first(chained):
    with pytest.raises(KeyError, match=r"Run sc_sbm\.tl\.fate_probabilities first"):
        tl.driver_genes(chained)


def test_letter_case_is_not_guessed_between_two_genes(fated):
    fated.var_names = pd.Index(["GATA1", "Gata1", "Spi1", "Actb"])
    assert set(tl.gene_trends(fated, "Gata1", "a", n_times=2)["gene"]) == {"Gata1"}
    with pytest.raises(ValueError, match="Several genes of adata match 'gata1'"):
        tl.gene_trends(fated, "gata1")


def test_missing_expression_is_refused(fated):
    fated.X[0, 0] = np.nan
    with pytest.raises(ValueError, match=r"adata\.X holds NaN"):
        tl.driver_genes(fated)


@pytest.fixture
def scaled(fated):
    """As after scanpy's usual steps: z-scores of some genes in `X`, and all genes in `raw`."""
    adata = fated.copy()
    adata.raw = adata.copy()
    adata = adata[:, ["Clock", "Gata1"]].copy()
    adata.X = stats.zscore(adata.X)
    return adata


@pytest.mark.parametrize(
    "call",
    [
        tl.driver_genes,
        lambda a, **raw: tl.gene_trends(a, "Spi1", "a", n_times=2, **raw),
        lambda a, **raw: tl.perturb(a, {"Spi1": 0}, **raw),
        lambda a, **raw: tl.predict(a, 2, genes=["Spi1", "Clock"], **raw).to_df(),
    ],
)
def test_raw_answers_as_the_unscaled_object(fated, scaled, call):
    pd.testing.assert_frame_equal(call(scaled, use_raw=True), call(fated))


def test_errors_point_to_raw(fated, scaled):
    with pytest.raises(KeyError, match=r"adata\.raw has 'spi1': pass `use_raw=True`"):
        tl.gene_trends(scaled, "spi1")
    with pytest.raises(KeyError, match=r"Not in adata\.raw\.var_names.*Did you mean 'Spi1'"):
        tl.gene_trends(scaled, "Spi2", use_raw=True)
    with pytest.raises(ValueError, match="either `layer` or `use_raw`"):
        tl.driver_genes(scaled, layer="counts", use_raw=True)
    with pytest.raises(ValueError, match=r"adata\.raw is None"):
        tl.predict(fated, 2, use_raw=True)


def test_zero_is_no_knock_out_of_scaled_values(scaled):
    with pytest.warns(UserWarning, match="0 is a gene's mean, not a knock-out"):
        tl.perturb(scaled, {"Gata1": 0})
    assert tl.perturb(scaled, {"Gata1": -2})["shift"]["a"] > 0
