"""format_2.h5ad holds simulated cells, two fits by version 0.2.0, and its answers. Never write it again."""

from pathlib import Path

import anndata as ad
import pytest
from numpy.testing import assert_allclose

from sc_sbm import get, tl

# Both revert and bend. "rich" has a control, arms of unequal length, growth, and full covariances.
FITS = pytest.mark.parametrize(("key", "group"), [("bridge", None), ("rich", "A")])


@pytest.fixture
def adata():
    return ad.read_h5ad(Path(__file__).with_name("format_2.h5ad"))


@FITS
def test_predictions_are_as_released(adata, key, group):
    answers = adata.uns["answers"][key]
    assert adata.uns[key]["format"] == 2
    predicted = tl.predict(adata, answers["time"], cells=adata.obs["day"] == "D0", key=key)
    assert_allclose(predicted.obsm["X_pca"], answers["positions"], atol=1e-5)
    assert_allclose(predicted.obs["weight"], answers["weights"], rtol=1e-5)
    drift = get.bridge(adata, key, group=group).drift(answers["points"], 0.3)
    assert_allclose(drift, answers["drift"], atol=1e-7)


def test_stored_fates_open_and_agree_with_new_ones(adata):
    stored = get.fates(adata)
    tl.fate_probabilities(adata, "type", t1="D2")
    assert_allclose(get.fates(adata), stored, atol=0.01)


def test_stored_terminal_fates_open_and_differ_only_by_the_corrected_count_of_descendants(adata):
    stored = get.fates(adata, "rich")
    assert_allclose(stored, adata.obsm["rich_fates"])
    tl.fate_probabilities(adata, "type", key="rich", terminal=["Ery", "Mo/Neu"])
    moved = (get.fates(adata, "rich") - stored).abs().max(axis=1, skipna=False)
    assert (moved.drop("cell79") < 0.01).all()
    assert moved["cell79"] == pytest.approx(0.023, abs=0.005)  # It is torn between arrived and waiting cells.


def test_the_control_keeps_its_fates_in_each_arm(adata):
    arms = [get.fates(adata, "rich", group=arm)[:40] for arm in "AB"]
    assert_allclose(sum(arms) / 2, get.fates(adata, "rich")[:40], atol=0.01)
