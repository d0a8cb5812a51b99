"""format_1.h5ad holds simulated cells, two fits by version 0.1.0, and its answers. Never write it again."""

from pathlib import Path

import anndata as ad
import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sc_sbm import get, pl, tl

# "bridge" is plain; "rich" is a chain with groups, known and learned growth, and full covariances.
FITS = pytest.mark.parametrize(("key", "group"), [("bridge", None), ("rich", "A")])


@pytest.fixture
def adata():
    return ad.read_h5ad(Path(__file__).with_name("format_1.h5ad"))


@FITS
def test_predictions_are_as_released(adata, key, group):
    answers = adata.uns["answers"][key]
    assert adata.uns[key]["format"] == 1
    predicted = tl.predict(adata, answers["time"], cells=adata.obs["day"] == "D0", key=key)
    assert_allclose(predicted.obsm["X_pca"], answers["positions"], atol=1e-5)
    assert_allclose(predicted.obs["weight"], answers["weights"], rtol=1e-5)
    assert_allclose(
        get.bridge(adata, key, group=group).drift(answers["points"], 0.25), answers["drift"], atol=1e-9
    )


@FITS
def test_stored_fates_open_and_agree_with_new_ones(adata, key, group):
    stored = get.fates(adata, key)
    assert stored.columns.tolist() == ["Ery", "Mo/Neu"]
    assert_array_equal(stored, adata.obsm[f"{key}_fates"])
    tl.fate_probabilities(adata, "type", key=key)
    # The stored fates of cells between two types hold one random read-out, which another seed moved by 0.2.
    new, decided = get.fates(adata, key), (stored.max(axis=1) > 0.95)
    assert_allclose(new[decided], stored[decided], atol=0.05)
    assert (new - stored).abs().mean(axis=None) < 0.015
    assert new.isna().equals(stored.isna())


@FITS
def test_the_model_stays_brownian_and_linear(adata, key, group):
    model = get.bridge(adata, key, group=group)
    for bridge in getattr(model, "bridges", [model]):
        assert not {"reversion", "bend"} & set(bridge.to_dict())


@pytest.mark.parametrize(
    "plot", [pl.trajectories, pl.prediction, pl.convergence, pl.epsilon, pl.push, pl.fates]
)
def test_stored_results_can_be_drawn(adata, plot):
    plot(adata, show=False)
    assert plt.gcf().axes[0].has_data()
    plt.close()


def test_a_new_fit_removes_the_old_results(adata):
    tl.fit_bridge(adata, "day", "D2", "D4")
    assert {name for name in [*adata.obs, *adata.obsm] if "bridge" in name} == {"X_bridge_3"}
