import gc
import os
import warnings
from collections.abc import Mapping

import anndata
import matplotlib
import numpy as np
import pandas as pd
import pytest
import torch
from anndata import AnnData
from scipy import sparse
from threadpoolctl import threadpool_limits

import sc_sbm

matplotlib.use("Agg")
# Compiling scanpy's and UMAP's loops takes minutes, and our few cells do not need it.
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")
if "PYTEST_XDIST_WORKER" in os.environ:  # Each worker has one core.
    torch.set_num_threads(1)
    threadpool_limits(1)
# At Python's own rate, a tenth of the tests' time goes to searching the libraries' objects for garbage.
gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("SC_SBM_DATA"):
        pytest.skip("SC_SBM_DATA does not name a folder with the real time courses")


@pytest.fixture(scope="session")
def two_lines():
    """Build two lineages, "a" and "b", that drift along the first axis and part along the second.

    Cells alternate between them, and `X` is linear in the embedding.
    """

    def build(n=60, days=(0, 1, 3), n_dims=3):
        rng = np.random.default_rng(0)
        day, side = np.repeat(days, n), np.tile(np.arange(n) % 2, len(days))
        x = rng.normal(scale=0.5, size=(len(day), n_dims))
        x[:, 0] += day
        x[:, 1] += (2 * side - 1) * (3 + day)
        genes = {"Clock": 5 + x[:, 0], "Gata1": 10 + x[:, 1], "Spi1": 10 - x[:, 1], "Actb": 3 + x[:, 2]}
        obs = pd.DataFrame({"day": day, "line": np.array(["a", "b"])[side]}).rename(index="c{}".format)
        var = pd.DataFrame(index=list(genes))
        return AnnData(np.column_stack(list(genes.values())), obs=obs, var=var, obsm={"X_pca": x})

    return build


@pytest.fixture(scope="session")
def quick_fit():
    """Fit on "day" in a few steps, where the quality of the fit is beside the point; return the object."""

    def fit(adata, *args, **options):
        with warnings.catch_warnings(action="ignore", category=sc_sbm.core.ConvergenceWarning):
            warnings.filterwarnings("ignore", ".*nearly independent")
            copy = sc_sbm.tl.fit_bridge(adata, "day", *args, **{"n_steps": 20, "batch_size": 64} | options)
        return adata if copy is None else copy

    return fit


@pytest.fixture(scope="session")
def _fitted_lines(two_lines):
    fits = {"bridged": two_lines(), "chained": two_lines()}
    sc_sbm.tl.fit_bridge(fits["bridged"], "day", 0, 3)
    sc_sbm.tl.fit_bridge(fits["chained"], "day")
    return fits


@pytest.fixture
def bridged(_fitted_lines):
    """The two lineages, with one bridge from day 0 to day 3 that leaves day 1 out."""
    return _fitted_lines["bridged"].copy()


@pytest.fixture
def chained(_fitted_lines):
    """The two lineages, with a chain through days 0, 1 and 3."""
    return _fitted_lines["chained"].copy()


@pytest.fixture(scope="session")
def contents():
    """Describe all that an AnnData holds, in a form that compares with ==."""

    def describe(value):
        if isinstance(value, AnnData):
            slots = ("X", "obs", "var", "obsm", "layers", "uns")
            return {slot: describe(getattr(value, slot)) for slot in slots}
        if isinstance(value, pd.DataFrame):
            return [list(value.index), *((name, str(c.dtype), describe(c)) for name, c in value.items())]
        if isinstance(value, Mapping):
            return {name: describe(item) for name, item in value.items()}
        array = value.toarray() if sparse.issparse(value) else np.asarray(value)
        return array.shape, array.tobytes() if array.dtype.kind in "fiub" else str(array.tolist())

    return describe


@pytest.fixture(params=["h5ad", "zarr"])
def reopened(request, tmp_path):
    """Write an object to a file, in each format, and read it again."""

    def reopen(adata):
        path = tmp_path / f"cells.{request.param}"
        getattr(adata.copy(), f"write_{request.param}")(path)
        return getattr(anndata, f"read_{request.param}")(path)

    return reopen
