import numpy as np
import pandas as pd
import pytest

from benchmarks import _biased, _cases
from sc_sbm import datasets, get, tl


@pytest.fixture(scope="module")
def _young():
    adata = datasets.branching(3000, rng=1)
    adata = adata[adata.obs["day"] <= 4].copy()
    tl.fit_bridge(adata, "day")
    return adata


@pytest.fixture
def young(_young):
    """The simulated course, cut off while most cells are still progenitors."""
    return _young.copy()


def test_progenitors_go_on_to_the_terminal_states(young):
    names = list(young.uns["true_fates_names"])
    tl.fate_probabilities(young, "cell_type", terminal=names)
    assert get.fates(young).columns.tolist() == names
    errors = (get.fates(young) - young.obsm["true_fates"]).abs().sum(axis=1) / 2
    assert errors[(young.obs["cell_type"] == "Progenitor")].groupby(young.obs["day"]).mean().max() < 0.12
    assert tl.perturb(young, {"EryDriver1": 0})["shift"].idxmin() == "Ery"
    assert tl.driver_genes(young, "Ery")["gene"][0].startswith("EryDriver")


def test_the_terminal_shares_do_not_drag_cells_to_a_distant_type(quick_fit):
    centers = np.array([[12, 0, 0], [-12, 0, 0], [12, 5, 0], [-12, 5, 0]])
    adata = _cases.from_counts([[150, 50, 0, 0], [130, 10, 20, 40]], centers, np.random.default_rng(0))
    tl.fate_probabilities(quick_fit(adata), "type", terminal=[2, 3])
    np.testing.assert_allclose(get.fates(adata)[2], adata.obs["type"].isin([0, 2]), atol=0.01)


def test_a_cell_that_reached_a_terminal_state_has_arrived(chained):
    chained.obs["state"] = np.where(chained.obs["day"] == 0, "root", chained.obs["line"])
    chained.obs.loc[(chained.obs["day"] == 1) & (chained.obs["line"] == "a"), "state"] = "exit"
    with pytest.warns(UserWarning, match="No cell at time 3 is in the terminal 'exit'"):
        tl.fate_probabilities(chained, "state", terminal=["exit", "a", "b"])
    expected = np.r_[[[1, 0, 0], [0, 0, 1]] * 60, [[0, 1, 0], [0, 0, 1]] * 30]
    np.testing.assert_allclose(get.fates(chained), expected, atol=0.01)


def test_fates_at_an_inner_day(young, reopened):
    young.obs["side"] = young.obsm["X_pca"][:, 1] > 0
    tl.fate_probabilities(young, "side", t1=2)
    fates, day = get.fates(reopened(young)), young.obs["day"]
    assert fates[day > 2].isna().all(axis=None)
    np.testing.assert_array_equal(fates["True"][day == 2], young.obs["side"][day == 2])
    expected = fates[day == 0].groupby(young.obs["side"]).mean()
    np.testing.assert_allclose(tl.transitions(young, "side", t1=2), expected)
    pd.testing.assert_series_equal(
        tl.perturb(young, {"Noise1": 0}, mode="add")["before"], fates[day == 0].mean(), check_names=False
    )


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"terminal": ["Ery", "mast"]}, KeyError, "Did you mean 'Mast'"),
        ({"terminal": []}, ValueError, "The list is empty"),
        ({"terminal": "Ery", "t1": 1}, ValueError, "No cell up to time 1 is in 'Ery'"),
        ({"t1": 3}, ValueError, "not a time point"),
        ({"t1": 0}, ValueError, "must be earlier"),
    ],
)
def test_bad_requests_write_nothing(young, options, error, message):
    with pytest.raises(error, match=message):
        tl.fate_probabilities(young, "cell_type", **options)
    assert "bridge_fates" not in young.obsm


def test_a_slow_lineage_is_not_handed_to_a_fast_one(quick_fit):
    tl.fate_probabilities(adata := quick_fit(_biased.unfinished(4)), "type", terminal=[2, 3])
    by_type = get.fates(adata)[2].groupby(adata.obs["type"], observed=True).mean()
    assert by_type[0] > 0.88 > 0.05 > by_type[1]


def test_progenitors_that_have_moved_far_still_keep_to_their_line(quick_fit):
    centers = np.array([[[0, 3], [0, -3], [0, 0], [0, 0]], [[10, 4], [10, -4], [13, 9], [22, -4]]])
    adata = _cases.from_counts([[200, 200, 0, 0], [170, 50, 30, 150]], centers, np.random.default_rng(0))
    tl.fate_probabilities(quick_fit(adata), "type", terminal=[2, 3])
    by_type = get.fates(adata)[2].groupby(adata.obs["type"], observed=True).mean()
    assert by_type[0] > 0.8 > 0.2 > by_type[1]


def test_cells_that_never_arrive_go_to_the_nearest_terminal_state(quick_fit):
    centers = np.array([[0, 0], [20, 0], [60, 0]])
    adata = _cases.from_counts([[50, 50, 50]] * 2, centers, np.random.default_rng(0))
    tl.fate_probabilities(quick_fit(adata), "type", terminal=[1, 2])
    np.testing.assert_allclose(get.fates(adata)[1], adata.obs["type"] != 2, atol=1e-3)


def test_a_cell_that_arrived_early_counts_by_its_descendants(quick_fit):
    counts, centers = [[120, 0, 0], [60, 60, 0], [0, 24, 96]], 20 * np.eye(3)
    adata = _cases.from_counts(counts, centers, np.random.default_rng(0))
    adata.obsm["X_pca"][:120] *= 0.001
    adata.obs["rate"] = np.where(adata.obs["type"] == 1, 1, 4)
    tl.fate_probabilities(quick_fit(adata, growth_key="rate"), "type", terminal=[1, 2])
    np.testing.assert_allclose(get.fates(adata)[1][:120].mean(), 0.2, atol=0.005)
