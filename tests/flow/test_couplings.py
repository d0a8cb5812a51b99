import numpy as np
import pytest
from scipy import sparse

from sc_sbm import tl


@pytest.mark.parametrize("span", [(0, 3), (0, 1), (1, 3)])
@pytest.mark.parametrize("fit", ["bridged", "chained"])
def test_marginals_and_partners(request, fit, span):
    plan = tl.coupling(request.getfixturevalue(fit), *span, n_draws=2)
    assert isinstance(plan, sparse.csr_matrix)
    assert plan.nnz <= 2 * 120
    np.testing.assert_allclose([plan.toarray().sum(axis=0), plan.toarray().sum(axis=1)], 1 / 60)
    assert plan[::2, ::2].sum() + plan[1::2, 1::2].sum() > 0.97


@pytest.mark.parametrize(("n0", "n1"), [(10, 700), (700, 10), (700, 500)])
def test_marginals_hold_for_unequal_and_large_samples(two_lines, quick_fit, n0, n1):
    adata = quick_fit(two_lines(700, (0, 1))[np.r_[:n0, 700 : 700 + n1]].copy())
    plan = tl.coupling(adata, n_draws=1).toarray()
    np.testing.assert_allclose(plan.sum(axis=1), np.full(n0, 1 / n0), rtol=1e-6)
    np.testing.assert_allclose(plan.sum(axis=0), np.full(n1, 1 / n1), rtol=1e-6)


def test_a_held_out_cell_without_a_position_keeps_its_empty_row(bridged):
    bridged.obsm["X_pca"][61] = np.nan
    sums = tl.coupling(bridged, 1, 3, n_draws=1).toarray().sum(axis=1)
    np.testing.assert_allclose(sums, (np.arange(60) != 1) / 59)


@pytest.mark.parametrize("fit", ["bridged", "chained"])
@pytest.mark.parametrize("direction", ["push", "pull"])
def test_a_lineage_stays_on_its_side(request, fit, direction):
    adata = request.getfixturevalue(fit)
    getattr(tl, direction)(adata, "line", "b")
    np.testing.assert_allclose(adata.obs[f"bridge_{direction}"], [0, 1 / 30] * 90, rtol=2e-3, atol=1e-7)


def test_push_and_pull_are_rows_and_columns_of_the_coupling(bridged):
    # A coupling is a draw, so it takes many draws to see what push and pull compute exactly.
    plan = tl.coupling(bridged, n_draws=20_000).toarray()
    tl.push(bridged, cells=["c0", "c3"], key_added="heirs")
    np.testing.assert_allclose(bridged.obs["heirs"][120:], 30 * plan[[0, 3]].sum(axis=0), atol=0.003)
    tl.pull(bridged, cells=range(120, 135))
    np.testing.assert_allclose(bridged.obs["bridge_pull"][:60], 4 * plan[:, :15].sum(axis=1), atol=0.003)
    tl.push(bridged, cells=["c60", "c63"], key_added="heirs")
    assert bridged.obs["heirs"][:60].isna().all()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, ValueError, "Give either a column and its labels"),
        ({"groupby": "line"}, ValueError, "Give either"),
        ({"groupby": "line", "groups": "a", "cells": [0]}, ValueError, "Give either"),
        ({"groupby": "line", "groups": "aa"}, KeyError, "Did you mean 'a'"),
        ({"cells": [0, 60]}, ValueError, "choose it with `time`"),
        ({"cells": [0], "time": 1}, ValueError, "None of the cells to push is at time 1"),
        ({"cells": [0], "key_added": "bridge_growth"}, ValueError, "kept for another result"),
        ({"cells": [170]}, ValueError, "nowhere to push from time 3"),
        ({"cells": [0], "key_added": "line"}, ValueError, "exists and is not from this bridge"),
    ],
)
def test_bad_requests(bridged, options, error, message):
    with pytest.raises(error, match=message):
        tl.push(bridged, **options)


def test_a_stray_cell_does_not_set_the_start_in_silence(bridged):
    bridged.obs["cluster"] = np.where((bridged.obs["day"] > 0) | (bridged.obs_names == "c0"), "late", "early")
    with pytest.warns(UserWarning, match="at time 0, from only 1 of the group's 121 cells"):
        tl.push(bridged, "cluster", "late")
    tl.push(bridged, "cluster", "late", time=0)
    assert bridged.obs["bridge_push"]["c0"] == 1
