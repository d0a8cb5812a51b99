"""Fits with `group_key`: two donors whose lineages swap sides, so that a pooled fit would cross them."""

import numpy as np
import pytest

from sc_sbm import get, metrics, tl


@pytest.fixture
def donors(two_lines):
    adata = two_lines()
    adata.obsm["X_pca"][120:, 1] *= -1
    adata.obs["donor"] = adata.obs["line"].map({"a": "D/1", "b": "D2"})
    return adata


@pytest.fixture
def with_gap(donors, quick_fit):
    return quick_fit(donors[(donors.obs["day"] != 1) | (donors.obs["line"] == "a")].copy(), group_key="donor")


def test_no_cell_crosses_between_groups(donors, quick_fit):
    assert tl.transitions(quick_fit(donors, 0, 3), "line").loc["a", "b"] > 0.95
    quick_fit(donors, 0, 3, group_key="donor")
    np.testing.assert_array_equal(tl.transitions(donors, "line"), np.eye(2))
    cells = tl.predict(donors, 3)
    assert cells.obs["donor"].tolist() == donors.obs["donor"][:60].tolist()
    np.testing.assert_array_equal(cells.obsm["X_pca"][:, 1] > 0, cells.obs["donor"] == "D/1")
    tl.push(donors, "line", "a")
    assert (donors.obs["bridge_push"][1::2] == 0).all()


def test_each_group_holds_its_share_of_the_sources(donors, quick_fit):
    adata = quick_fit(donors[(donors.obs["line"] == "a") | (np.arange(180) < 140)].copy(), group_key="donor")
    plan = tl.coupling(adata, n_draws=2).toarray()
    np.testing.assert_allclose(plan.sum(axis=0), np.where(adata.obs["line"][120:] == "a", 0.5 / 30, 0.5 / 10))
    np.testing.assert_allclose(plan.sum(axis=1), 1 / 60)
    assert not plan[::2, (adata.obs["line"][120:] == "b").to_numpy()].any()


def test_a_group_may_miss_an_inner_time_point(with_gap):
    assert [type(get.bridge(with_gap, group=name)).__name__ for name in ("D/1", "D2")] == ["Chain", "Bridge"]
    tl.fate_probabilities(with_gap, "line")
    np.testing.assert_array_equal(get.fates(with_gap)["a"], with_gap.obs["line"] == "a")
    assert len(tl.predict(with_gap, 2)) == 60
    with pytest.warns(UserWarning, match="Left out.*'D2'"):
        assert tl.transitions(with_gap, "line", t1=1).to_dict() == {"a": {"a": 1}}
    trends = tl.gene_trends(with_gap, "Clock", n_times=4)
    np.testing.assert_allclose(trends["mean"], 5 + trends["time"], atol=0.4)
    assert len(tl.select_epsilon(with_gap, [0.1])) == 1


def test_lineages_pass_a_time_point_that_their_group_missed(with_gap):
    tl.pull(with_gap, "line", "b")
    tl.push(with_gap, "line", "b")
    for name in ("bridge_pull", "bridge_push"):
        weights = with_gap.obs.groupby(["day", "line"])[name].sum()
        np.testing.assert_allclose(weights.loc[[(0, "b"), (1, "a"), (3, "b")]], [1, 0, 1])
    plan = tl.coupling(with_gap, 1, 3, n_draws=1).toarray()
    np.testing.assert_allclose(plan.sum(axis=0), np.tile([1 / 30, 0], 30))


def test_cellrank_is_not_left_to_mix_groups(with_gap):
    pytest.importorskip("cellrank")
    with pytest.raises(ValueError, match="no cells of group 'D2' at time 1"):
        tl.to_cellrank(with_gap)


def test_each_group_is_scored(donors, quick_fit):
    table = metrics.holdout(quick_fit(donors, 0, 3, group_key="donor"))
    assert table["group"].tolist() == ["D/1"] * 6 + ["D2"] * 6


def test_one_group_of_a_fit_answers_as_in_the_whole(donors, quick_fit):
    quick_fit(donors, group_key="donor")
    one = donors[donors.obs["donor"] == "D2"].copy()
    for adata in (donors, one):
        tl.velocity(adata)
    np.testing.assert_allclose(one.obsm["bridge_velocity_pca"], donors.obsm["bridge_velocity_pca"][1::2])
    assert tl.transitions(one, "line").to_dict() == {"b": {"b": 1}}


def test_a_query_of_an_unknown_group_is_left_out(donors, quick_fit):
    query = quick_fit(donors, 0, 3, group_key="donor")[:4].copy()
    query.obs["donor"] = ["D2", "D3", "D/1", "D3"]
    with pytest.warns(UserWarning, match="No bridge was fitted for 'D3'"):
        assert tl.predict(donors, 3, query=query).obs["source_cell"].tolist() == ["c0", "c2"]


def test_cells_without_a_group_are_counted(donors, quick_fit):
    donors.obs.loc[["c0", "c1"], "donor"] = None
    with pytest.warns(UserWarning, match="2 cells have no label"):
        quick_fit(donors, 0, 3, group_key="donor")
    assert np.flatnonzero(np.isfinite(donors.obsm["X_bridge_1"][:, 0])).tolist() == list(range(2, 60))


def test_a_group_needs_two_time_points(donors):
    adata = donors[(donors.obs["day"] < 3) | (donors.obs["line"] == "a")].copy()
    with pytest.raises(ValueError, match="no cells of group 'D2' at time 3"):
        tl.fit_bridge(adata, "day", 0, 3, group_key="donor")
