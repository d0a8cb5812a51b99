import os
import shutil
import signal
import stat
import warnings

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr

from sc_sbm import get, tl
from sc_sbm._anndata.stores.replacing import OWNER, check_output, replacing
from sc_sbm.cli import _files, main


@pytest.fixture
def cells(two_lines):
    return two_lines(45, (0, 3))


def fit(source, output, *flags, status=0):
    assert main(["fit", str(source), "--time-key", "day", "-o", str(output), *flags]) == status


def everything(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def on_fit(cells, quick_fit, monkeypatch):
    """Make the command's fit instant, and let something happen during it."""
    fitted = quick_fit(cells.copy())

    def set_event(event):
        def fit_bridge(adata, *_):
            adata.uns, adata.obsm = fitted.uns, fitted.obsm
            event()

        monkeypatch.setattr(tl, "fit_bridge", fit_bridge)

    return set_event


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


def test_an_output_takes_its_own_earlier_form_or_the_inputs(cells, on_fit, tmp_path):
    on_fit(lambda: None)
    cells.write_h5ad(tmp_path / "in.h5ad", compression="gzip")
    cells.write_h5ad(tmp_path / "old.h5ad", compression="lzf")
    (tmp_path / "old.h5ad").chmod(0o640)
    for name, expected in (("new.h5ad", "gzip"), ("old.h5ad", "lzf")):
        fit(tmp_path / "in.h5ad", tmp_path / name)
        with h5py.File(tmp_path / name) as file:
            assert file["X"].compression == expected
    assert stat.S_IMODE((tmp_path / "old.h5ad").stat().st_mode) == 0o640
    for version in (2, 3):
        write_store(cells, tmp_path / f"in{version}.zarr", version)
        fit(tmp_path / f"in{version}.zarr", tmp_path / f"out{version}.zarr")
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
            with replacing(path) as new:
                new.mkdir()
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0
    assert not path.exists()
    check_output(path, ".zarr")
    np.testing.assert_array_equal(ad.read_zarr(path).X, cells.X)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
@pytest.mark.parametrize("change", ["gains a column", "loses cells", "is removed"])
def test_an_input_that_changed_during_the_fit_is_left_alone(cells, on_fit, suffix, change, tmp_path, capsys):
    path, left = tmp_path / f"a.{suffix}", {}
    getattr(cells, f"write_{suffix}")(path)

    def other_writer():
        if change == "is removed":
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        else:
            cells.obs["score"] = 1.0
            getattr(cells[: 50 if change == "loses cells" else None].copy(), f"write_{suffix}")(path)
        left.update(everything(tmp_path))

    on_fit(other_writer)
    fit(path, path, status=1)
    (line,) = capsys.readouterr().err.splitlines()
    assert "changed during the fit" in line
    assert everything(tmp_path) == left


def test_a_change_while_the_copy_is_written_is_noticed_too(cells, on_fit, tmp_path, monkeypatch):
    cells.write_h5ad(path := tmp_path / "a.h5ad")
    on_fit(lambda: None)
    monkeypatch.setattr(_files, "write_apart", lambda write: (write(), path.write_text("theirs")))
    fit(path, path, status=1)
    assert everything(tmp_path) == {path: b"theirs"}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs limits on resources")
@pytest.mark.parametrize(
    ("output", "compression", "room"),
    [("a.h5ad", None, 0.5), ("a.h5ad", "gzip", 1.1), ("b.h5ad", "gzip", 0.1), ("b.zarr", None, 0.02)],
)
def test_a_full_disk_is_one_line_and_leaves_nothing(
    cells, on_fit, output, compression, room, tmp_path, capfd
):
    import resource

    cells.write_h5ad(path := tmp_path / "a.h5ad", compression=compression)
    before, limits = everything(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    on_fit(lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (int(room * path.stat().st_size), limits[1])))
    try:
        fit(path, tmp_path / output, status=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    (line,) = capfd.readouterr().err.splitlines()
    assert f"Cannot write {str(tmp_path / output)!r}: File too large" in line
    assert everything(tmp_path) == before


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_crash_of_hdf5_is_one_line(cells, on_fit, tmp_path, monkeypatch, capfd):
    cells.write_h5ad(path := tmp_path / "a.h5ad")
    on_fit(lambda: None)
    monkeypatch.setattr(ad.AnnData, "write_h5ad", lambda *_: signal.raise_signal(signal.SIGKILL))
    fit(path, tmp_path / "b.h5ad", status=1)
    (line,) = capfd.readouterr().err.splitlines()
    assert "crashed" in line
    assert list(tmp_path.iterdir()) == [path]


def test_a_system_that_cannot_fork_writes_too(cells, on_fit, tmp_path, monkeypatch):
    cells.write_h5ad(path := tmp_path / "a.h5ad")
    on_fit(lambda: None)
    monkeypatch.delattr(os, "fork", raising=False)
    fit(path, path)
    assert "bridge" in ad.read_h5ad(path).uns


@pytest.mark.parametrize("owner", [None, b"another-machine 1"])
def test_a_second_run_leaves_the_first_ones_work_alone(owner, tmp_path):
    path = tmp_path / "a.zarr"
    with replacing(path) as first:
        (first / "X").mkdir(parents=True)
        if owner:
            (first.parent / OWNER).write_bytes(owner)
        with replacing(check_output(path, ".zarr")) as second:
            (second / "theirs").mkdir(parents=True)
        (first / "obs").mkdir()
    assert set(everything(tmp_path)) == {path, path / "X", path / "obs"}


def test_a_run_whose_folder_was_cleared_away_replaces_nothing(tmp_path):
    (path := tmp_path / "a.zarr").mkdir()
    with pytest.raises(OSError, match="was removed"), replacing(path) as new:
        (new.parent / OWNER).write_bytes(b"another-machine 1")
        for item in (new.parent, new.parent / OWNER):
            os.utime(item, (0, 0))
        check_output(path, ".zarr")
        (new / "half").mkdir(parents=True)
    assert set(everything(tmp_path)) == {path}


@pytest.mark.parametrize(("name", "mend"), [("a.h5mu", "['rna'].write_h5ad"), ("a.zarr", "rna.")])
def test_a_mudata_is_told_to_pass_one_modality(name, mend, tmp_path, capsys):
    path = tmp_path / name
    root = zarr.open_group(path, mode="w") if name == "a.zarr" else h5py.File(path, "w")
    root.attrs["encoding-type"] = "MuData"
    for modality in ("rna", "adt"):
        root.create_group(f"mod/{modality}")
    del root
    fit(path, tmp_path / "out.h5ad", status=1)
    (line,) = capsys.readouterr().err.splitlines()
    assert "MuData of 'adt', 'rna'. Pass one modality" in line and mend in line
