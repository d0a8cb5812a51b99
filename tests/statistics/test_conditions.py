"""Intervals and comparisons, against closed forms, SciPy and POT."""

import numpy as np
import ot
import pandas as pd
import pytest
from anndata import AnnData
from scipy import special, stats

import sc_sbm
from sc_sbm import tl
from sc_sbm._statistics.resampling import Plan

CENTERS = {"p": (0, 0), "q": (0, 20), "x": (6, 6), "y": (6, -6), "z": (6, 24), "w": (12, -6)}
N = 100
BECOME_X = {"a1": 30, "a2": 42, "a3": 35, "b1": 70, "b2": 58, "b3": 79}
CELLS_ONLY = "sampling of cells only"


def blobs(rows):
    """One row a blob: sample, day, type and size. A sample's first letter is its condition."""
    obs = pd.DataFrame(rows, columns=["sample", "day", "type", "n"])
    obs = obs.loc[obs.index.repeat(obs.pop("n"))].reset_index(drop=True).rename(index="c{}".format)
    obs["condition"] = obs["sample"].str[0]
    x = np.array([CENTERS[name] for name in obs["type"]]) + np.random.default_rng(0).normal(
        size=(len(obs), 2)
    )
    return AnnData(obs=obs, obsm={"X_pca": x})


def fork(name, n_x, n=N):
    return [(name, 0, "p", n), (name, 1, "x", n_x), (name, 1, "y", n - n_x)]


@pytest.fixture(scope="module")
def donors(quick_fit):
    rows = [row for name, n_x in BECOME_X.items() for row in fork(name, n_x)]
    return quick_fit(blobs(rows), group_key="sample")


@pytest.fixture(scope="module")
def arms(quick_fit):
    """Every sample turns all p and some q into x, and the share of q that must is the control's to say."""
    later = [(name, 1, kind, n) for name in ("a1", "a2", "b1", "b2") for kind, n in (("x", 300), ("z", 100))]
    rows = [("pool", 0, "p", 40), ("pool", 0, "q", 60), *later, ("b1", 2, "w", 50)]
    return quick_fit(blobs(rows), group_key="sample", control="pool")


@pytest.fixture(scope="module")
def uneven(quick_fit):
    """Only a1 has q, b2 is large, b3 lacks the last day, and b never makes y."""
    rows = [*fork("a1", 10, 40), ("a1", 0, "q", 20), ("a1", 1, "z", 20), *fork("a2", 20, 40)]
    rows += [*fork("b1", 40, 40), *fork("b2", 160, 160), ("b3", 0, "p", 30), ("b3", 0.5, "p", 30)]
    return quick_fit(blobs(rows), group_key="sample")


def shares_of(condition):
    return np.array([n_x / N for name, n_x in BECOME_X.items() if name[0] == condition])


@pytest.mark.parametrize("power", [0, 0.3])
def test_a_plan_is_rebalanced_as_pot_balances_it(power):
    rng = np.random.default_rng(0)
    side = np.arange(60) % 3
    x, y = (6.0 * np.c_[side, 0 * side] + rng.normal(size=(60, 2)) for _ in range(2))
    shares, mass = special.softmax(-ot.dist(x, y) / 2, axis=1), np.full(60, 1 / 60)
    plan = Plan(shares, mass, side, power)
    for rows, columns in rng.gamma(4, 1 / 4, (3, 2, 60)):
        a, b = mass * rows, (mass @ shares) * columns
        sent = plan.sent(*plan.leaned(rows, columns, b))
        a, b, kernel = a / a.sum(), b / b.sum(), sent
        if power:
            penalties = (1 / power - 1, np.inf)
            cost = -np.log(shares / b)  # POT measures the entropy against a × b.
            expected = ot.sinkhorn_unbalanced(a, b, cost, 1, penalties, numItermax=10_000, stopThr=1e-9)
        else:
            expected = ot.sinkhorn(a, b, -np.log(shares), 1, numItermax=100_000, stopThr=1e-7)
        blocks = np.eye(3)[side]
        np.testing.assert_allclose(blocks.T @ kernel @ blocks, blocks.T @ expected @ blocks, atol=2e-3)


def test_resampled_cells_give_the_binomial_interval(donors):
    table = tl.transition_intervals(donors, "type", group="a2", n_repeats=600)
    assert table["share"].tolist() == tl.transitions(donors, "type", group="a2").loc["p"].tolist()
    expected = stats.binomtest(BECOME_X["a2"], N).proportion_ci(method="wilson")
    np.testing.assert_allclose(table.loc[0, ["lower", "upper"]].tolist(), expected, atol=0.015)
    assert table.attrs["unit"] == "cells"


def test_a_seed_fixes_the_draws(donors):
    one, same, other = (
        tl.transition_intervals(donors, "type", group="a1", n_repeats=30, rng=rng) for rng in (1, 1, 2)
    )
    assert one.equals(same)
    assert not one.equals(other)


def test_replicates_give_the_t_interval(donors):
    table, own = tl.transition_intervals(donors, "type", group=["a1", "a2", "a3"]), shares_of("a")
    expected = [own.mean(), *stats.ttest_1samp(own, 0).confidence_interval()]
    np.testing.assert_allclose(table.loc[0, ["share", "lower", "upper"]].tolist(), expected, atol=2e-3)
    pooled = tl.transition_intervals(donors, "type")
    assert pooled["share"].tolist() == tl.transitions(donors, "type").loc["p"].tolist()
    assert pooled.attrs["unit"] == "replicates"


def test_replicates_are_compared_by_welchs_test(donors):
    table = tl.compare_conditions(donors, "type", condition_key="condition", reference="b")
    test = stats.ttest_ind(shares_of("a"), shares_of("b"), equal_var=False)
    means = shares_of("a").mean(), shares_of("b").mean()
    expected = [*means, means[0] - means[1], *test.confidence_interval()]
    assert table.iloc[0, :3].tolist() == ["a", "p", "x"]
    np.testing.assert_allclose(table.iloc[0, 3:8].tolist(), expected, atol=2e-3)
    np.testing.assert_allclose(table["pvalue"], test.pvalue, rtol=0.03)


def test_single_groups_are_compared_by_their_cells_and_say_so(donors):
    with pytest.warns(UserWarning, match=CELLS_ONLY):
        table = tl.compare_conditions(donors, "type", n_repeats=100)
    assert (table.attrs["reference"], table.attrs["unit"]) == ("a1", "cells")
    to_x = table[table["target"] == "x"]
    variances = [share * (1 - share) / N for share in (to_x["share"], to_x["reference_share"])]
    np.testing.assert_allclose(to_x["upper"] - to_x["difference"], 1.96 * np.sqrt(sum(variances)), rtol=0.2)
    assert (to_x["pvalue_adjusted"] < 0.05).tolist() == [False, False, True, True, True]
    np.testing.assert_allclose(table["pvalue_adjusted"], stats.false_discovery_control(table["pvalue"]))


def test_a_controls_sampling_counts_once_and_cancels_between_arms(arms):
    def row(table):
        return table.set_index(["source", "target"]).loc["q", "z"]

    # The share is 0.25 / 0.6, and the replicates agree on it. The 0.6 is binomial among 100 cells.
    own = row(tl.transition_intervals(arms, "type", group=["a1", "a2"], t1=1, n_repeats=100))
    error = 0.25 / 0.6**2 * np.sqrt(0.6 * 0.4 / 100)
    assert own["share"] - own["lower"] == pytest.approx(1.96 * error, rel=0.25)
    table = tl.compare_conditions(arms, "type", condition_key="condition", n_repeats=25)
    assert row(table)["upper"] < 1.96 * error / 2
    assert table.attrs["t1"] == 1  # the last day that both have


def test_arms_are_not_taken_for_replicates(arms):
    with pytest.warns(UserWarning, match="may be arms"):
        assert tl.transition_intervals(arms, "type", t1=1, n_repeats=5).attrs["unit"] == "cells"


def test_uneven_replicates(uneven):
    with pytest.warns(UserWarning, match="Left out.*'b3'"), pytest.warns(UserWarning, match="one.*'q'"):
        table = tl.compare_conditions(uneven, "type", condition_key="condition")
    table = table.set_index(["source", "target"])
    assert table.loc["q", ["share", "difference", "lower", "pvalue", "pvalue_adjusted"]].isna().all().all()
    assert table.loc[("p", "x"), "difference"] == pytest.approx(1 - 30 / 80, abs=0.01)
    assert table.loc[("p", "z"), "pvalue"] > 0.5

    with pytest.warns(UserWarning, match="Left out.*'b3'"), pytest.warns(UserWarning, match="one.*'q'"):
        table = tl.transition_intervals(uneven, "type", t1=1).set_index(["source", "target"])
    assert table.loc[("q", "z"), ["lower", "upper"]].tolist() == [0, 1]
    assert table.loc[("p", "x"), "share"] == pytest.approx(230 / 280, abs=0.01)


def test_a_target_that_every_cell_reached_keeps_an_interval(uneven):
    table = tl.transition_intervals(uneven, "type", group="b1", n_repeats=5)
    assert table["lower"].item() == pytest.approx(stats.binomtest(40, 40).proportion_ci().low)


def test_a_dead_source_has_no_interval(quick_fit):
    adata = blobs([*fork("a", 20, 50), ("a", 0, "q", 30)])
    adata.obs["rate"] = (adata.obs["type"] != "q").astype(float)
    with pytest.warns(UserWarning, match="no descendants"):
        table = tl.transition_intervals(quick_fit(adata, growth_key="rate"), "type", n_repeats=25)
    assert table.isna().sum(axis=1).tolist() == [0, 0, 3, 3]


def test_a_held_out_day_has_intervals(bridged):
    for span in ({"t0": 1}, {"t1": 1}):
        table = tl.transition_intervals(bridged, "line", n_repeats=25, **span)
        assert table["share"].tolist() == tl.transitions(bridged, "line", **span).to_numpy().ravel().tolist()
        assert 0.5 < table["lower"][0] < table["share"][0] <= table["upper"][0]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"reference": "c"}, KeyError, "'c' is not a condition.*'a', 'b'"),
        ({"reference": "pool"}, ValueError, "is the control"),
        ({"reference": ["a", "b"]}, ValueError, "one condition"),
        ({"condition_key": "conditon"}, KeyError, "Did you mean 'condition'"),
        ({"condition_key": "type"}, ValueError, "varies within the cells of group 'a1'"),
        ({"condition_key": "lopsided"}, ValueError, "only one replicate of 'True'"),
        ({"condition_key": "same"}, ValueError, "needs two conditions"),
        ({"t1": 2}, ValueError, "fewer than two replicates.*'a', 'b'"),
        ({"n_repeats": 1}, ValueError, "n_repeats"),
    ],
)
def test_a_wrong_design_is_refused(arms, contents, options, error, message):
    adata = arms.copy()
    adata.obs["lopsided"], adata.obs["same"] = adata.obs["sample"] == "b2", "all"
    before = contents(adata)
    with pytest.raises(error, match=message):
        tl.compare_conditions(adata, "type", **{"condition_key": "condition"} | options)
    assert contents(adata) == before


def test_a_fit_without_groups_has_nothing_to_compare(bridged):
    with pytest.raises(ValueError, match="without `group_key`"):
        tl.compare_conditions(bridged, "line")


def test_shifts_are_the_change_in_a_cells_fates_and_follow_the_truth():
    adata = sc_sbm.datasets.treatment(300, n_replicates=1, effect=0.8, rng=3)
    tl.fit_bridge(adata, "day", 0, 8, group_key="sample", control="untreated")
    tl.fate_probabilities(adata, "cell_type")
    table = tl.fate_shifts(adata, "cell_type")
    change = sc_sbm.get.fates(adata, group="drug_1") - sc_sbm.get.fates(adata, group="vehicle_1")
    np.testing.assert_allclose(table["shift"], change.loc[table.index].abs().sum(axis=1) / 2, atol=1e-6)
    assert table["shift"].is_monotonic_decreasing
    assert set(table["toward"].iloc[:30]) == {"Ery"}
    truth = np.abs(adata.obsm["true_fates_drug"] - adata.obsm["true_fates_vehicle"]).sum(axis=1) / 2
    assert table["shift"].corr(pd.Series(truth, adata.obs_names)) > 0.6


@pytest.mark.filterwarnings("ignore:.*come from outside")
@pytest.mark.parametrize(
    "options",
    [{"growth_penalty": "states"}, {"lineage_key": "type", "lineage": {"p": ["x", "y"], "q": "z", "w": []}}],
)
def test_refits_keep_to_the_growth_and_the_lineage_of_the_fit(quick_fit, options):
    """q's share halves by growth, so refits must not move it to x, and p's fork stays binomial."""
    rows = [*fork("a", 60, 150), ("a", 0, "q", 150), ("a", 1, "z", 50)]
    adata = blobs(rows + [("a", 1, "w", 40)] * ("lineage" in options))
    table = tl.transition_intervals(quick_fit(adata, **options), "type", n_repeats=150)
    bounds = table.set_index(["source", "target"])[["lower", "upper"]]
    np.testing.assert_allclose(bounds.loc["p", "x"], stats.binomtest(60, 150).proportion_ci(), atol=0.025)
    assert bounds.loc[("q", "z"), "lower"] > 0.9
