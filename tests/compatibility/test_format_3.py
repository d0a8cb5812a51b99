"""format_3.h5ad holds simulated cells, two fits by version 0.3.0, and its answers. Never write it again."""

from pathlib import Path

import anndata as ad
import pytest
from numpy.testing import assert_allclose

from sc_sbm import get, tl

# "bridge" has the growth of states. "rich" has a lineage, and two conditions of mice that give one day each.
FITS = pytest.mark.parametrize(("key", "group"), [("bridge", None), ("rich", "KO")])


@pytest.fixture
def adata():
    return ad.read_h5ad(Path(__file__).with_name("format_3.h5ad"))


@FITS
def test_answers_are_as_released(adata, key, group):
    answers = adata.uns["answers"][key]
    assert adata.uns[key]["format"] == 3
    predicted = tl.predict(adata, answers["time"], cells=adata.obs["day"] == "D0", key=key)
    assert_allclose(predicted.obsm["X_pca"], answers["positions"], atol=1e-5)
    assert_allclose(predicted.obs["weight"], answers["weights"], rtol=1e-5)
    drift = get.bridge(adata, key, group=group).drift(answers["points"], 0.3)
    assert_allclose(drift, answers["drift"], atol=1e-7)
    assert_allclose(tl.transitions(adata, "type", key=key, group=group), answers["transitions"], atol=0.01)


@pytest.mark.parametrize(("key", "terminal"), [("bridge", None), ("rich", ["Ery", "Mo/Neu", "T"])])
def test_stored_fates_open_and_agree_with_new_ones(adata, key, terminal):
    stored = get.fates(adata, key)
    tl.fate_probabilities(adata, "type", terminal=terminal, key=key)
    assert_allclose(get.fates(adata, key), stored, atol=0.01)
