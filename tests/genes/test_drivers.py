import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse

from benchmarks._expression import bursty_fork
from sc_sbm import tl


@pytest.fixture(scope="module")
def fork(quick_fit):
    def build(*args):
        adata = quick_fit(bursty_fork(100, *args, n=300, n_genes=120), n_steps=1)
        tl.fate_probabilities(adata, "type")
        return adata

    return build


def discoveries(table):
    return set(table.loc[table["pvalue_adjusted"] < 0.05, "gene"])


def test_without_priming_counts_give_no_drivers_though_genes_burst(fork):
    adata = fork(0, 0.5)
    plain, valid = (tl.driver_genes(adata, "A", times=0, counts=counts) for counts in (None, "counts"))
    assert len(discoveries(plain)) >= 5 and not discoveries(valid)
    assert plain.attrs["pvalues_valid"] is False and "not valid" in plain.attrs["note"]
    assert valid.attrs["pvalues_valid"] is True


def test_primed_genes_are_found_wherever_the_counts_are(fork, contents):
    adata = fork(0.8)
    before, table = contents(adata), tl.driver_genes(adata, "B", times=0, counts="counts")
    assert set(table["gene"][-5:]) == set(adata.var_names[:5]) <= discoveries(table)
    assert len(discoveries(table)) <= 6
    assert contents(adata) == before
    adata.raw = AnnData(sparse.csc_matrix(adata.layers["counts"]), var=adata.var)
    pd.testing.assert_frame_equal(tl.driver_genes(adata, "B", times=0, counts="raw"), table, atol=1e-3)


def test_labels_make_no_valid_test_of_their_own_day(fork):
    assert tl.driver_genes(fork(0), "A", times=2, counts="counts").attrs["pvalues_valid"] is False


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"counts": "X"}, ValueError, "no raw counts"),
        ({"counts": "raw"}, ValueError, "adata.raw is None"),
        ({"counts": "count"}, KeyError, "Did you mean 'counts'"),
        ({"counts": np.ones(3)}, TypeError, "must name a layer"),
        ({"counts": "counts", "use_raw": True}, ValueError, "Leave out `layer` and `use_raw`"),
    ],
)
def test_counts_must_be_counts(fated, options, error, message):
    fated.layers["counts"] = fated.X.round().clip(0)
    with pytest.raises(error, match=message):
        tl.driver_genes(fated, **options)
