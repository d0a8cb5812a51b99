import os
import stat
import warnings

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr

from sc_sbm import get
from sc_sbm.cli import _files, main


@pytest.fixture
def cells(two_lines):
    return two_lines(45, (0, 3))


def fit(source, output, *flags):
    assert main(["fit", str(source), "--time-key", "day", "-o", str(output), *flags]) == 0


def write_store(adata, path, version, **options):
    with ad.settings.override(zarr_write_format=version), warnings.catch_warnings(action="ignore"):
        adata.write_zarr(path, **options)


def test_an_h5ad_file_keeps_its_mode_and_every_datasets_form(cells, tmp_path):
    path = tmp_path / "a.h5ad"
    cells.write_h5ad(path, compression="gzip", compression_opts=7)
    with h5py.File(path, "r+") as file:
        ad.io.write_elem(file, "X", cells.X, dataset_kwargs={"compression": "lzf", "shuffle": True})
        ad.io.write_elem(file["obs"], "line", cells.obs["line"].to_numpy(object))
        file.attrs["origin"] = "mine"
    path.chmod(0o600)
    fit(path, path, "--groupby", "line", "--growth-penalty", "1")
    assert get.fates(ad.read_h5ad(path)).shape == (90, 2)
    fit(path, path, "--times", "2")
    after = ad.read_h5ad(path)
    assert (list(after.obs), set(after.obsm)) == (["day", "line"], {"X_pca", "X_bridge_2"})
    assert not isinstance(after.obs["line"].dtype, pd.CategoricalDtype)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    with h5py.File(path) as file:
        assert (file["X"].compression, file["X"].shuffle, file.attrs["origin"]) == ("lzf", True, "mine")
        assert file["obsm/X_pca"].compression_opts == file["obsm/X_bridge_2"].compression_opts == 7


@pytest.mark.parametrize("version", [2, 3])
def test_a_store_keeps_its_format_its_mode_and_its_files(cells, version, tmp_path):
    path = tmp_path / "a.zarr"
    write_store(cells, path, version, chunks=(7, 2))
    for item in (path, *path.rglob("*")):
        item.chmod(0o700 if item.is_dir() else 0o600)
    before = {item: item.read_bytes() for item in (path / "X").rglob("*") if item.is_file()}
    fit(path, path, "--groupby", "line")
    assert get.fates(ad.read_zarr(path)).shape == (90, 2)
    assert zarr.open_group(path).metadata.zarr_format == version
    assert {item: item.read_bytes() for item in before} == before
    assert {stat.S_IMODE(item.stat().st_mode) for item in (path, *path.rglob("*"))} == {0o700, 0o600}


def test_an_output_takes_its_own_earlier_form_or_the_inputs(cells, tmp_path):
    cells.write_h5ad(tmp_path / "in.h5ad", compression="gzip")
    cells.write_h5ad(tmp_path / "old.h5ad", compression="lzf")
    (tmp_path / "old.h5ad").chmod(0o640)
    for name, expected in (("new.h5ad", "gzip"), ("old.h5ad", "lzf")):
        _files.write(cells, tmp_path / name, tmp_path / "in.h5ad")
        with h5py.File(tmp_path / name) as file:
            assert file["X"].compression == expected
    assert stat.S_IMODE((tmp_path / "old.h5ad").stat().st_mode) == 0o640
    for version in (2, 3):
        write_store(cells, tmp_path / f"in{version}.zarr", version)
        _files.write(cells, tmp_path / f"out{version}.zarr", tmp_path / f"in{version}.zarr")
        assert zarr.open_group(tmp_path / f"out{version}.zarr").metadata.zarr_format == version


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_the_next_run_restores_what_a_killed_one_had_set_aside(cells, tmp_path):
    path = tmp_path / "a.zarr"
    write_store(cells, path, 2)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of forking with threads
        child = os.fork()
    if not child:
        try:
            type(path).replace = lambda *_: os._exit(0)
            with _files.replacing(path) as new:
                new.mkdir()
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0
    assert not path.exists()
    _files.check_output(path, (".zarr",))
    np.testing.assert_array_equal(ad.read_zarr(path).X, cells.X)
    assert list(tmp_path.iterdir()) == [path]
