"""What the tools find where the answer is known: in simulated data, and in published time courses."""

import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans

from sc_sbm import datasets, get, tl

FATES = ["Ery", "Mo/Neu", "Mast"]
repeated_names = pytest.mark.filterwarnings("ignore:Observation names are not unique")


@pytest.fixture(scope="module")
def branching():
    adata = datasets.branching()
    tl.fit_bridge(adata, "day")
    tl.fate_probabilities(adata, "cell_type")
    return adata


@pytest.mark.parametrize("day", [0, 1, 2, 4, 5.5])
def test_simulated_fates_are_recovered(branching, day):
    cells = branching[branching.obs["day"] == day]
    found, true = get.fates(cells)[FATES].to_numpy(), np.asarray(cells.obsm["true_fates"])
    committing = true.max(axis=1) > 0.7
    for column in range(3):
        assert np.corrcoef(found[committing, column], true[committing, column])[0, 1] >= 0.9
    assert found[:, 2].mean() == pytest.approx(true[:, 2].mean(), rel=0.25)


@pytest.mark.parametrize("fate", FATES)
def test_planted_drivers_rank_first_and_move_their_fate(branching, fate):
    drivers = branching.var_names[branching.var["driver_of"] == fate]
    top = tl.driver_genes(branching, fate)[:5]
    assert set(top["gene"]) == set(drivers)
    assert (top["pvalue_adjusted"] < 1e-10).all()
    assert tl.perturb(branching, {drivers[0]: 0})["shift"].idxmin() == fate
    assert tl.perturb(branching, {drivers[0]: 2}, mode="add")["shift"].idxmax() == fate


def test_fates_are_calibrated_in_a_hundred_dimensions(real_data):
    adata = datasets.msci()
    adata.obs["cluster"] = KMeans(12, n_init=1, random_state=0).fit_predict(adata.obsm["X_pca"])
    tl.fit_bridge(adata, "day", 3, 7)
    tl.fate_probabilities(adata, "cluster")
    means = get.fates(adata).groupby(adata.obs["day"]).mean()
    assert (means.loc[3] - means.loc[7]).abs().sum() / 2 <= 0.05


@pytest.fixture(scope="module")
def guo(real_data):
    adata = datasets.guo()
    tl.fit_bridge(adata, "time")
    tl.fate_probabilities(adata, "cell_type")
    return adata


@pytest.fixture(scope="module")
def weinreb(real_data):
    adata = datasets.weinreb()
    tl.fit_bridge(adata, "time_info")
    tl.fate_probabilities(adata, "state_info")
    return adata


@pytest.fixture(scope="module")
def cook(real_data):
    adata = datasets.cook()
    tl.fit_bridge(adata, "time", times="12h")
    return adata


def test_the_blastocyst_keeps_its_lineages(guo):
    table = tl.transitions(guo, "cell_type", t0=5)
    assert table.loc["ICM", ["EPI", "PE"]].sum() > 0.75
    assert table.loc["TE", "TE"] > 0.85
    r = tl.driver_genes(guo).pivot(index="gene", columns="fate", values="correlation")
    markers = {"Cdx2": "TE", "Id2": "TE", "Nanog": "EPI", "Gata4": "PE", "Pdgfra": "PE"}
    assert r.loc[list(markers)].idxmax(axis=1).to_dict() == markers
    # Before the last stage Sox2 marks the whole inner cell mass, so it foretells PE as much as EPI.
    assert r.loc["Sox2", "EPI"] > 0 > r.loc["Sox2", "TE"]


def test_mixed_units_are_read(cook):
    np.testing.assert_allclose(get.bridge(cook).joints * 7, [0, 1 / 3, 1, 3, 7])
    np.testing.assert_array_equal(np.isfinite(cook.obsm["X_bridge_0.5"][:, 0]), cook.obs["time"] == "8h")


@repeated_names
@pytest.mark.parametrize(("name", "time"), [("guo", 4.5), ("weinreb", "5"), ("cook", "36h")])
def test_published_series_survive_files_as_they_are(request, reopened, contents, name, time):
    adata = request.getfixturevalue(name)
    again = reopened(adata)
    assert again.uns["bridge"]["diagnostics"]["converged"]
    assert contents(tl.predict(again, time)) == contents(tl.predict(adata, time))
    if name != "cook":
        pd.testing.assert_frame_equal(get.fates(again), get.fates(adata))
        np.testing.assert_allclose(get.fates(again).sum(axis=1), 1)
