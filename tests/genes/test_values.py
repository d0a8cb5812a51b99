import numpy as np
import pytest
from scipy import sparse

from sc_sbm import datasets, tl
from sc_sbm._anndata.genes import Expression

CALLS = {
    "driver_genes": tl.driver_genes,
    "gene_trends": lambda a, **options: tl.gene_trends(a, "Gata1", "a", n_times=2, **options),
    "perturb": lambda a, **options: tl.perturb(a, {"Gata1": 0}, **options),
    "predict": lambda a, **options: tl.predict(a, 2, genes="Gata1", **options),
    "score_growth": lambda a, **options: tl.score_growth(a, "Clock", **options),
}


@pytest.fixture
def counted(fated):
    logged = fated.X
    fated.layers.update(scaled=logged - logged.mean(axis=0), normalised=10 * logged, data=logged)
    fated.X = sparse.csr_matrix(np.random.default_rng(0).poisson(logged).astype(np.float32))
    return fated


@pytest.mark.parametrize("name", CALLS)
def test_counts_get_a_warning_that_names_the_logged_layer(counted, name):
    with pytest.warns(UserWarning, match=r"adata\.X looks like counts.*pass `layer='data'`"):
        CALLS[name](counted)
    CALLS[name](counted, layer="data")


def test_the_mend_fits_the_object(counted):
    logged = counted.layers.pop("data")
    with pytest.warns(UserWarning, match=r"Run sc\.pp\.normalize_total and sc\.pp\.log1p"):
        tl.driver_genes(counted)
    counted.raw, counted.X = counted.copy(), logged
    with pytest.warns(UserWarning, match=r"adata\.raw\.X looks like counts.*adata\.X looks right"):
        tl.driver_genes(counted, use_raw=True)


def test_counts_may_be_asked_for_by_name(counted):
    counted.layers["counts"] = counted.X
    assert CALLS["predict"](counted, layer="counts").X.mean() == pytest.approx(10, abs=1)


def test_unlogged_values_matter_only_to_growth(counted):
    assert tl.driver_genes(counted, "b", layer="normalised")["gene"][0] == "Gata1"
    with pytest.warns(UserWarning, match="too high for log-normalised.*pass `layer='data'`"):
        tl.score_growth(counted, "Clock", layer="normalised")


def test_genes_that_are_off_or_on_are_not_counts(fated):
    fated.X = 3.0 * (fated.X > 10)
    assert not Expression(fated, None).is_counts


@pytest.mark.parametrize("load", [datasets.weinreb, datasets.guo, datasets.bargaje])
def test_published_sets_are_not_counts(real_data, load):
    assert not Expression(load(), None).is_counts


def test_one_fate_has_no_drivers(fated):
    fated.obs["kind"] = "blood"
    tl.fate_probabilities(fated, "kind")
    with pytest.raises(ValueError, match="only one fate, 'blood'"):
        tl.driver_genes(fated)


def test_a_fate_that_does_not_vary_has_no_drivers(fated):
    with pytest.raises(ValueError, match="'a', 'b' does not vary"):
        tl.driver_genes(fated, cells=fated.obs["line"] == "a")
    fated.obs["kind"] = fated.obs["line"].where(
        fated.obs["line"] == "a", np.where(fated.X[:, 3] > 3, "up", "down")
    )
    tl.fate_probabilities(fated, "kind")
    with pytest.warns(UserWarning, match="'a' does not vary.*left out"):
        table = tl.driver_genes(fated, cells=fated.obs["line"] == "b")
    assert set(table["fate"]) == {"up", "down"}
