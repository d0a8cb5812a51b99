"""Drivers, trends and perturbations as views of the read-out: with groups, death and other ends."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import stats

from sc_sbm import get, pl, tl
from sc_sbm._genes import summaries


def blobs(*rows):
    """One blob a row: group, day, kind, size and centre. The genes "Up" and "On" are the two coordinates."""
    obs = pd.DataFrame([row[:3] for row in rows for _ in range(row[3])], columns=["arm", "day", "kind"])
    x = np.repeat([row[4] for row in rows], [row[3] for row in rows], axis=0).astype(float)
    x += np.random.default_rng(0).normal(scale=0.5, size=x.shape)
    var = pd.DataFrame(index=["On", "Up"])
    return AnnData(20 + x, obs=obs.rename(index=str), var=var, obsm={"X_pca": x})


def fitted(adata, **options):
    tl.fit_bridge(adata, "day", **options)
    tl.fate_probabilities(adata, "kind")
    return adata


@pytest.fixture(scope="module")
def genotypes():
    """High cells become "x" in the wild type, and low ones in the mutant, which starts with fewer cells."""
    wild = [("WT", 0, "p", 180, [0, 0]), ("WT", 1, "x", 30, [6, 5]), ("WT", 1, "y", 30, [6, -5])]
    mutant = [("KO", 0, "p", 60, [0, 0]), ("KO", 1, "x", 90, [10, -5]), ("KO", 1, "y", 90, [10, 5])]
    return fitted(blobs(*wild, *mutant), group_key="arm")


@pytest.fixture(scope="module")
def arms():
    """One untreated day 0, and two arms, of which B was sampled for longer."""
    a = [("A", 2, "a", 40, [4, 6]), ("A", 2, "shared", 40, [4, -2])]
    b = [("B", 2, "early", 80, [4, -6]), ("B", 4, "b", 40, [8, -12]), ("B", 4, "shared", 40, [8, -4])]
    adata = blobs(("ctrl", 0, "stem", 80, [0, 0]), *a, *b)
    with pytest.warns(UserWarning, match=r"Left out for lack of cells at time 4.*'A'"):
        return fitted(adata, group_key="arm", control="ctrl", interpolation="linear")


def test_drivers_of_one_group(genotypes):
    for group, sign in (("WT", 1), ("KO", -1)):
        table = tl.driver_genes(genotypes, "x", group=group)
        cells = ((genotypes.obs["arm"] == group) & (genotypes.obs["day"] == 0)).to_numpy()
        expected = stats.pearsonr(get.fates(genotypes)["x"][cells], genotypes.X[cells, 1]).statistic
        assert table.set_index("gene").loc["Up", "correlation"] == pytest.approx(expected)
        assert sign * expected > 0.5


def test_trends_pool_groups_by_their_source_cells(genotypes):
    wild, mutant, both = (
        tl.gene_trends(genotypes, "On", "x", group=g, n_times=3) for g in ("WT", "KO", None)
    )
    np.testing.assert_allclose(wild["mean"], [20, 23, 26], atol=0.3)
    np.testing.assert_allclose(mutant["mean"], [20, 25, 30], atol=0.3)
    np.testing.assert_allclose(both["mean"], 0.75 * wild["mean"] + 0.25 * mutant["mean"], atol=0.1)
    assert both["lower"].iloc[-1] < 26 < 30 < both["upper"].iloc[-1]


def test_plots_take_a_group(genotypes):
    line = pl.gene_trends(genotypes, "Up", "x", group="KO", show=False).lines[0]
    np.testing.assert_allclose(line.get_ydata(), tl.gene_trends(genotypes, "Up", "x", group="KO")["mean"])
    table = tl.driver_genes(genotypes, "x", group="KO")
    assert pl.driver_genes(genotypes, table, group="KO", show=False).get_title() == "x, KO"
    with pytest.raises(ValueError, match="not made for the group 'WT'"):
        pl.driver_genes(genotypes, table, group="WT")
    plt.close("all")


def test_a_group_must_be_fitted(genotypes, fated):
    with pytest.raises(KeyError, match="not a fitted group"):
        tl.driver_genes(genotypes, group="het")
    with pytest.raises(ValueError, match="without `group_key`"):
        tl.gene_trends(fated, "Gata1", group="WT")


def test_each_arm_is_followed_from_the_control_to_its_own_end(arms):
    table = tl.gene_trends(arms, "Up", n_times=5).set_index(["fate", "time"])["mean"]
    assert "a" not in table
    np.testing.assert_allclose(table["b"], [20, 17, 14, 11, 8], atol=0.6)
    own = tl.gene_trends(arms, "Up", group="A", n_times=3).set_index(["fate", "time"])["mean"]
    assert set(own.index.get_level_values("fate")) == {"a", "shared"}
    np.testing.assert_allclose(own["a"], [20, 23, 26], atol=0.6)
    with pytest.raises(KeyError, match="'b' is not a fate"):
        tl.gene_trends(arms, "Up", "b", group="A")


def test_a_control_has_drivers_for_each_arm(arms):
    table = tl.driver_genes(arms, group="A").set_index(["fate", "gene"])["correlation"]
    expected = stats.pearsonr(get.fates(arms, group="A")["a"][:80], arms.X[:80, 1]).statistic
    np.testing.assert_allclose(table[:, "Up"][["a", "shared"]], [expected, -expected])
    assert len(table) == 4
    # On day 2 arm A has ended, and its cells' own labels foretell nothing.
    by_default, early = tl.driver_genes(arms, "b"), tl.driver_genes(arms, "b", cells=arms.obs["arm"] != "A")
    pd.testing.assert_frame_equal(by_default, early)


def test_only_cells_with_a_future_are_perturbed(arms):
    adata = arms.copy()
    table = tl.perturb(adata, {"Up": -2}, mode="add", time=2)
    assert table.loc["b", "shift"] > 0.3
    assert (
        np.isfinite(adata.obsm["bridge_perturbation"][:, 0]).tolist()
        == (adata.obs["kind"] == "early").tolist()
    )


def test_predictions_start_from_each_control_cell_once_and_end_with_their_arm(arms):
    early, late = (tl.predict(arms, time, genes="Up") for time in (1, 3))
    assert early.obs["source_cell"].tolist() == arms.obs_names[:80].tolist()
    np.testing.assert_allclose(
        early.to_df()["Up"].groupby(early.obs["arm"], observed=True).mean(), [21, 17], atol=1
    )
    assert set(late.obs["arm"]) == set(tl.predict(arms, 3, cells=range(80)).obs["arm"]) == {"B"}
    with pytest.raises(ValueError, match="the course of group 'A' ends at 2"):
        tl.predict(arms, 3, cells=arms.obs["arm"] == "A")
    assert len(pl.prediction(arms, 3, color="Up", show=False).collections[-1].get_offsets()) == 80
    plt.close("all")


def test_earlier_fates_end_everything_there(chained):
    tl.fate_probabilities(chained, "line", t1=1)
    trend = tl.gene_trends(chained, "Gata1", "b", n_times=3)
    np.testing.assert_allclose(trend[["time", "mean"]], [[0, 13], [0.5, 13.5], [1, 14]], atol=0.3)
    pd.testing.assert_frame_equal(tl.driver_genes(chained), tl.driver_genes(chained, times=0))
    with pytest.raises(ValueError, match="fates are those at time 1"):
        tl.driver_genes(chained, times=3)
    with pytest.raises(ValueError, match="fates are those at time 1"):
        tl.perturb(chained, {"Gata1": 0}, time=1)


def test_fates_at_a_held_out_time_end_the_trend_in_its_cells(bridged):
    tl.fate_probabilities(bridged, "line", t1=1)
    trend = tl.gene_trends(bridged, "Gata1", "b", n_times=3)
    np.testing.assert_allclose(trend["mean"], [13, 13.5, bridged.X[61:120:2, 1].mean()], atol=0.3)


def test_trends_lead_to_terminal_states(chained):
    chained.obs["kind"] = chained.obs["line"].where(np.arange(180) >= 150, "progenitor")
    tl.fate_probabilities(chained, "kind", terminal=["a", "b"])
    trend = tl.gene_trends(chained, "Gata1", n_times=4)
    np.testing.assert_allclose(trend["mean"], [7, 6, 5, 4, 13, 14, 15, 16], atol=0.3)


@pytest.mark.filterwarnings("ignore:.*their growth is zero")
def test_cells_that_die_count_nowhere():
    middle = [("all", 1, "effector", 90, [4, 8]), ("all", 1, "precursor", 60, [4, -2])]
    ends = [("all", 2, "x", 60, [8, -4]), ("all", 2, "y", 60, [8, 0])]
    adata = blobs(("all", 0, "naive", 150, [0, 0]), *middle, *ends)
    adata.obs["rate"] = (adata.obs["kind"] != "effector").astype(float)
    fitted(adata, growth_key="rate", interpolation="linear")
    trend = tl.gene_trends(adata, "Up", "x", n_times=5)
    np.testing.assert_allclose(trend["mean"], [19.6, 18.7, 17.7, 16.8, 16], atol=0.4)
    assert trend["upper"].max() < 21
    living = tl.driver_genes(adata, times=1, cells=adata.obs["kind"] == "precursor")
    pd.testing.assert_frame_equal(tl.driver_genes(adata, times=1), living)
    tl.perturb(adata, {"Up": 1}, mode="add", time=1)
    assert np.isnan(adata.obsm["bridge_perturbation"][150:300, 0]).tolist() == [True] * 90 + [False] * 60
    with pytest.warns(UserWarning, match="The chosen cells have no descendants"):
        table = tl.perturb(adata, {"Up": 1}, time=1, cells=adata.obs["kind"] == "effector")
    assert table.isna().all(axis=None)


def test_a_perturbation_starts_from_the_stored_fates(genotypes):
    adata = genotypes.copy()
    before = tl.perturb(adata, {"Up": 20})["before"]
    np.testing.assert_allclose(before, get.fates(adata)[adata.obs["day"] == 0].mean(), atol=1e-4)


def test_pooled_summaries_are_those_of_the_mixture():
    rng = np.random.default_rng(0)
    parts = [np.c_[rng.normal(mean, size=size), np.full(size, 0.3)] for mean, size in ((0, 3000), (2, 1000))]
    own = np.array([summaries.of(part, part, np.ones(len(part))) for part in parts])
    mean, lower, upper = summaries.pooled(own, np.array([3.0, 1.0]))
    mixture = np.vstack(parts)[:, 0]
    assert mean[0] == pytest.approx(mixture.mean())
    np.testing.assert_allclose([(mixture < lower[0]).mean(), (mixture > upper[0]).mean()], 0.1, atol=0.01)
    assert lower[1] <= 0.3 <= upper[1]
