import numpy as np
import pytest

from sc_sbm import get, tl

FAR = "cells of `query` lie far from all fitted cells"


def new_cells(two_lines, rows=slice(60)):
    query = two_lines(61)[np.arange(183) % 61 < 60][rows].copy()
    query.obsm["X_pca"] += np.random.default_rng(1).normal(0, 0.1, query.obsm["X_pca"].shape)
    return query


def test_cells_like_the_fitted_ones_draw_no_warning(chained, two_lines):
    for query in [new_cells(two_lines, slice(None)), new_cells(two_lines, [7]), tl.predict(chained, 2)]:
        tl.fate_probabilities(chained, "line", query=query)
        np.testing.assert_allclose(get.fates(query)["b"], query.obsm["X_pca"][:, 1] > 0, atol=0.01)


def test_cells_off_the_data_are_counted(chained, two_lines):
    few, centred, late = (
        new_cells(two_lines, rows) for rows in (slice(60), slice(0, 60, 2), slice(120, 180))
    )
    few.obsm["X_pca"][:3, 2] += 20
    centred.obsm["X_pca"] -= centred.obsm["X_pca"].mean(axis=0)
    late.obs["day"] = 0
    for query, counted in [(few, "3 of 60"), (centred, r"(2\d|30) of 30"), (late, "60 of 60")]:
        with pytest.warns(UserWarning, match=rf"{counted} {FAR} of their time \(0\).*tl\.project"):
            tl.fate_probabilities(chained, "line", query=query)
        with pytest.warns(UserWarning, match=FAR):
            tl.predict(chained, 1, query=query)
    assert len(tl.predict(chained, 1, query=few, cells=range(3, 60))) == 57


def test_a_centred_query_that_lands_among_other_cells(two_lines, quick_fit):
    adata = two_lines(days=(0, 1))
    x = np.random.default_rng(0).normal(size=(120, 3))
    adata.obsm["X_pca"] = x - x.mean(axis=0)
    whole, adata = adata, quick_fit(adata[10:].copy())
    assert len(tl.predict(adata, 1, query=whole)) == 60
    query = whole[x[:, 0] > 0].copy()
    query.obsm["X_pca"] -= query.obsm["X_pca"].mean(axis=0)
    with pytest.warns(UserWarning, match="seem to have been centred on their own mean"):
        tl.fate_probabilities(adata, "line", query=query)


@pytest.mark.parametrize("by", ["group_key", "replicate_key"])
def test_a_new_donor_gets_the_mean_of_the_fitted_ones(two_lines, quick_fit, by):
    adata = two_lines(days=(0, 3))
    adata.obs["donor"] = np.resize(["d1", "d1", "d2", "d2", "d3", "d3"], 120)
    adata.obs["type"] = np.where((adata.obs["donor"] == "d3") | (adata.obs["line"] == "a"), "x", "y")
    quick_fit(adata, **{by: "donor"})
    query = new_cells(two_lines)
    mean = np.where(query.obs["line"] == "a", 1, 1 / 3)
    with pytest.warns(UserWarning, match="no column 'donor', so 60 cells get the mean of the fitted"):
        tl.fate_probabilities(adata, "type", query=query)
    np.testing.assert_allclose(get.fates(query)["x"], mean, atol=0.01)
    query.obs["donor"] = ["d3"] * 10 + ["d9"] * 50
    with pytest.warns(UserWarning, match="No bridge was fitted for 'd9'.*50 cells get the mean"):
        tl.fate_probabilities(adata, "type", query=query)
    np.testing.assert_allclose(get.fates(query)["x"], [*[1] * 10, *mean[10:]], atol=0.01)
    with pytest.warns(UserWarning, match="50 cells get the mean"):
        moved = tl.predict(adata, 3, query=query[10:])
    np.testing.assert_array_equal(moved.obsm["X_pca"][:, 1] > 0, query.obs["line"][10:] == "b")


def test_a_new_donor_gets_the_mean_of_its_condition(two_lines, quick_fit):
    adata = two_lines(days=(0, 3))
    adata.obs["donor"] = np.resize(np.repeat(["d1", "d2", "d3", "d4"], 2), 120)
    adata.obs["drug"] = np.where(adata.obs["donor"] < "d3", "None", "TPO")
    adata.obs["type"] = np.where(adata.obs["donor"] == "d4", "y", "x")
    quick_fit(adata, group_key="drug", replicate_key="donor")
    query = new_cells(two_lines)
    with pytest.raises(KeyError, match="`query` has no column 'drug'"):
        tl.fate_probabilities(adata, "type", query=query)
    query.obs["drug"], query.obs["donor"] = np.repeat(["None", "TPO"], 30), "d9"
    with pytest.warns(UserWarning, match="mean of the fitted replicates of their condition"):
        tl.fate_probabilities(adata, "type", query=query)
    np.testing.assert_allclose(get.fates(query)["y"], np.repeat([0, 0.5], 30))
