import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sc_sbm import get, tl


def with_blurred_fates(adata):
    """Cut through the clouds with the labels, so that fates lie between 0 and 1."""
    adata.obs["side"] = np.where(adata.obsm["X_pca"][:, 2] > 0, "up", "down")
    tl.fate_probabilities(adata, "side")
    return adata


@pytest.fixture
def blurred(two_lines, quick_fit):
    return with_blurred_fates(quick_fit(two_lines(), epsilon=0.03))


def test_every_cell_in_the_bridge_gets_fates(two_lines, quick_fit):
    adata = quick_fit(two_lines(days=(0, 1, 3, 4)), 0, 3)
    tl.fate_probabilities(adata, "line")
    np.testing.assert_allclose(get.fates(adata)[:180], [[1, 0], [0, 1]] * 90, atol=0.01)
    assert get.fates(adata)[180:].isna().all(axis=None)
    assert adata.obs["bridge_fate_entropy"][180:].isna().all()


def test_fates_agree_with_counting_simulated_cells(two_lines):
    # The border between the labels is learned from the last day's cells, so it takes a few hundred.
    # The fit must have converged: fates are calibrated to the observed shares, and counts are not.
    adata = with_blurred_fates(tl.fit_bridge(two_lines(400), "day", epsilon=0.03, copy=True))
    ends = tl.predict(adata, 3, cells=range(0, 800, 5), n_samples=300).obsm["X_pca"]
    counted, fates = (ends[:, 2] > 0).reshape(-1, 300).mean(axis=1), get.fates(adata)
    assert np.abs(fates["up"].iloc[:800:5] - counted).mean() < 0.05
    assert np.corrcoef(fates["up"].iloc[:800:5], counted)[0, 1] > 0.95
    np.testing.assert_allclose(fates.sum(axis=1), 1)
    np.testing.assert_allclose(adata.obs["bridge_fate_entropy"], stats.entropy(fates, axis=1), atol=1e-12)


def test_a_query_gets_the_fates_of_the_cells_it_copies(blurred, contents):
    before, query = contents(blurred), blurred[[100, 3, 70]].copy()
    query.uns.clear()
    del query.obsm["bridge_fates"], query.obs["side"]
    tl.fate_probabilities(blurred, "side", query=query)
    pd.testing.assert_frame_equal(get.fates(query), get.fates(blurred).iloc[[100, 3, 70]])
    assert contents(blurred) == before


def test_transitions_are_mean_fates(blurred):
    table = tl.transitions(blurred, "side")
    np.testing.assert_allclose(table, get.fates(blurred)[:60].groupby(blurred.obs["side"]).mean())
    assert (table.index.name, table.columns.name) == ("source", "target")


@pytest.mark.parametrize("span", [{}, {"t0": 1}, {"t1": 1}])
def test_transitions_reach_and_leave_a_held_out_day(bridged, span):
    np.testing.assert_allclose(tl.transitions(bridged, "line", **span), np.eye(2), atol=0.01)


def test_new_fates_remove_what_was_built_on_the_old(blurred):
    tl.perturb(blurred, {"Actb": 5})
    tl.fate_probabilities(blurred, "line")
    assert "bridge_perturbation" not in blurred.obsm


def test_stored_fates_keep_their_order(blurred):
    expected = tl.perturb(blurred, {"Actb": 5})
    blurred.obs["side"] = pd.Categorical(blurred.obs["side"], ["up", "down"])
    pd.testing.assert_frame_equal(tl.perturb(blurred, {"Actb": 5}), expected)


@pytest.mark.parametrize("names", [["low", "high"], ["up", "down"]])
def test_labels_that_changed_since_the_fates_are_noticed(blurred, names):
    blurred.obs["side"] = blurred.obs["side"].map(dict(zip(["down", "up"], names, strict=True)))
    with pytest.raises(ValueError, match="have changed since the fates"):
        tl.perturb(blurred, {"Actb": 5})


@pytest.mark.filterwarnings("ignore::sc_sbm.core.ConvergenceWarning")
def test_stability_tells_firm_fates_from_loose_ones(blurred):
    fates = get.fates(blurred)
    loose = tl.fate_stability(blurred, n_repeats=3)
    assert loose[["time", "fate"]].to_numpy().tolist() == [[0, "down"], [0, "up"], [1, "down"], [1, "up"]]
    np.testing.assert_allclose(loose["mean"], [*fates[120:].mean()] * 2, atol=0.05)
    assert (loose["cell_sd"] > 0.02).all()
    assert blurred.obs["bridge_fate_instability"][:120].mean() > 0.02
    assert (blurred.obs["bridge_fate_instability"][120:] == 0).all()
    pd.testing.assert_frame_equal(get.fates(blurred), fates)

    tl.fate_probabilities(blurred, "line")
    assert (tl.fate_stability(blurred, n_repeats=2, resample=False)["cell_sd"] < 0.005).all()


def test_fates_with_full_covariances(two_lines, quick_fit):
    adata = quick_fit(two_lines(), covariance="full", n_components=2)
    tl.fate_probabilities(adata, "line")
    np.testing.assert_allclose(get.fates(adata), [[1, 0], [0, 1]] * 90, atol=0.01)


def test_a_query_keeps_its_own_fit_apart(bridged, chained, contents):
    before = contents(chained)
    with pytest.raises(ValueError, match=r"query\.uns\['bridge'\] holds another fit"):
        tl.fate_probabilities(bridged, "line", query=chained)
    assert contents(chained) == before
    chained.uns["bridge"] = "my notes"
    with pytest.raises(ValueError, match="or something else"):
        tl.fate_probabilities(bridged, "line", query=chained)
    del chained.uns["bridge"]
    for _ in range(2):
        tl.fate_probabilities(bridged, "line", query=chained)
    with pytest.raises(ValueError, match="holds fates, as a `query` does, and no model"):
        tl.driver_genes(chained)
