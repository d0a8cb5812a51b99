import sys

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sc_sbm
from sc_sbm._anndata import embedding
from sc_sbm.pl._palette import read_groups

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("dask.distributed")


@pytest.fixture(scope="module")
def forked_workers():
    """Let the workers fork from one new process, so that they import torch once between them."""
    method = "forkserver" if sys.platform == "linux" else "spawn"
    with dask.config.set({"distributed.worker.multiprocessing-method": method}):
        distributed.utils.get_mp_context().set_forkserver_preload(["distributed", "sc_sbm.tl"])
        yield


@pytest.fixture(scope="module")
def client(forked_workers):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def cells(monkeypatch):
    monkeypatch.setattr(embedding, "_BLOCK_FLOATS", 1024)  # several blocks from few cells
    rng = np.random.default_rng(0)
    day, side = rng.integers(3, size=900), rng.integers(2, size=900)
    x = (rng.normal(size=(900, 4)) + np.c_[day, 6 * side, 0 * day, 0 * day]).astype(np.float32)
    obs = pd.DataFrame(
        {"day": day, "type": pd.Categorical.from_codes(side, ["Ery", "Mo/Neu"]), "rate": 1.0 + side}
    )
    return ad.AnnData(obs=obs.set_axis(obs.index.astype(str)), obsm={"X_pca": x})


def analyse(adata, fit, **options):
    fit(adata, times=[0.5, 1.5], **options)
    sc_sbm.tl.fate_probabilities(adata, "type")
    sc_sbm.tl.velocity(adata)
    return sc_sbm.tl.predict(adata, 1.7, n_samples=2)


def assert_same_results(lazy, eager):
    for name in ("X_bridge_0.5", "X_bridge_1.5", "bridge_fates", "bridge_velocity_pca"):
        assert_allclose(np.asarray(lazy.obsm[name]), eager.obsm[name], atol=1e-5)
    assert_allclose(
        np.asarray(lazy.obsm["bridge_fate_entropy"])[:, 0], eager.obs["bridge_fate_entropy"], atol=1e-5
    )


def test_a_dask_array_gives_lazy_results_equal_to_those_in_memory(cells, client, quick_fit, tmp_path):
    lazy = cells.copy()
    lazy.obsm["X_pca"] = da.from_array(cells.obsm["X_pca"], chunks=(170, 3))
    options = {"growth_key": "rate", "growth_penalty": 10.0, "lineage": {"Ery": []}, "lineage_key": "type"}
    expected, simulated = analyse(cells, quick_fit, **options), analyse(lazy, quick_fit, **options)
    for result in (lazy.obsm["X_bridge_0.5"], lazy.obsm["bridge_fates"], simulated.obsm["X_pca"]):
        assert isinstance(result, da.Array)
    assert_allclose(simulated.obsm["X_pca"].compute(), expected.obsm["X_pca"], atol=1e-5)
    pd.testing.assert_frame_equal(simulated.obs, expected.obs)
    pd.testing.assert_frame_equal(sc_sbm.tl.transitions(lazy, "type"), sc_sbm.tl.transitions(cells, "type"))

    lazy.write_zarr(tmp_path / "out.zarr")
    assert_same_results(ad.read_zarr(tmp_path / "out.zarr"), cells)


def test_a_lazily_read_store_is_fitted_and_written_back(cells, client, quick_fit, tmp_path):
    path = tmp_path / "atlas.zarr"
    cells.write_zarr(path)
    analyse(cells, quick_fit)
    lazy = ad.experimental.read_lazy(path)
    quick_fit(lazy, times=[0.25], growth_key="rate")
    sc_sbm.tl.write_back(lazy, path)
    assert ad.read_zarr(path).obs["bridge_growth"].max() == 2
    analyse(lazy, quick_fit)
    assert "bridge_growth" not in list(lazy.obs.columns)
    assert isinstance(lazy.obsm["bridge_fates"], da.Array)

    with distributed.get_task_stream(client) as stream:
        sc_sbm.tl.write_back(lazy, path)
    assert len({task["worker"] for task in stream.data}) == 2
    sc_sbm.tl.write_back(lazy, path)  # now from arrays that read the store itself
    reopened = ad.read_zarr(path)
    assert_same_results(reopened, cells)
    assert "X_bridge_0.25" not in reopened.obsm
    assert reopened.obs.columns.tolist() == ["day", "type", "rate"]
    assert list(tmp_path.iterdir()) == [path]
    assert_allclose(
        sc_sbm.tl.predict(reopened, 1).obsm["X_pca"], sc_sbm.tl.predict(cells, 1).obsm["X_pca"], atol=1e-5
    )


def test_a_fitted_store_answers_when_it_is_read_lazily_again(cells, quick_fit, tmp_path):
    path = tmp_path / "atlas.zarr"
    quick_fit(cells, 0, 2)
    sc_sbm.tl.fate_probabilities(cells, "type")
    cells.uns["type_colors"] = np.array(["#ff0000", "#0000ff"], dtype=object)
    cells.write_zarr(path)
    lazy = ad.experimental.read_lazy(path)
    pd.testing.assert_frame_equal(sc_sbm.get.fates(lazy), sc_sbm.get.fates(cells), check_names=False)
    assert read_groups(lazy, "type")[1].tolist() == [[1, 0, 0, 1], [0, 0, 1, 1]]
    for adata in (cells, lazy):
        sc_sbm.tl.velocity(adata)
    sc_sbm.tl.write_back(lazy, path)
    assert_allclose(ad.read_zarr(path).obsm["bridge_velocity_pca"], cells.obsm["bridge_velocity_pca"])


def test_nan_in_a_lazy_embedding_is_counted(cells):
    x = cells.obsm["X_pca"]
    x[[3, 500], 2] = np.nan
    cells.obsm["X_pca"] = da.from_array(x, chunks=200)
    with pytest.raises(ValueError, match="NaN or inf in 2 of the cells"):
        sc_sbm.tl.fit_bridge(cells, "day")


def test_write_back_refuses_other_cells_and_other_folders(cells, quick_fit, tmp_path):
    cells[::-1].copy().write_zarr(tmp_path / "reversed.zarr")
    quick_fit(cells, 0, 2)
    with pytest.raises(ValueError, match="another order"):
        sc_sbm.tl.write_back(cells, tmp_path / "reversed.zarr")
    with pytest.raises(FileNotFoundError, match="not a zarr store"):
        sc_sbm.tl.write_back(cells, tmp_path / "absent.zarr")
