import numpy as np
import pandas as pd
import pytest

from benchmarks import _cases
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
