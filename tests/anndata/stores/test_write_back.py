import asyncio
import errno
import itertools
import os
import shutil
import signal
import sys
import time
import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import zarr
from numpy.testing import assert_array_equal

from sc_sbm import get, tl
from sc_sbm._anndata.stores import zarr_store, zarr_swap

pytest.importorskip("dask.array")
pytest.importorskip("xarray")


def write_store(adata, path, version=2):
    with ad.settings.override(zarr_write_format=version), warnings.catch_warnings(action="ignore"):
        adata.copy().write_zarr(path)
    return path


def with_fates(n_fates):
    """The least that holds fates; one column of obs and one array go, another comes."""
    adata = ad.AnnData(obs=pd.DataFrame(index=list("abcd")))
    if n_fates:
        adata.obs[f"bridge_{n_fates}"] = np.arange(4.0)
        adata.obsm["bridge_fates"] = np.full((4, n_fates), 1 / n_fates)
        written = {"obs": list(adata.obs), "obsm": list(adata.obsm)}
        adata.uns["bridge"] = {"format": 1, "fates": {"groups": np.arange(n_fates)}, "written": written}
    return adata


def n_fates(adata):
    """Say which results an object holds, and check that they are whole."""
    try:
        fates = get.fates(adata)
    except ValueError as error:
        assert "incomplete" in str(error) and "write_back" in str(error)
        return "incomplete"
    except KeyError:
        assert not adata.uns and not adata.obsm and not list(adata.obs)
        return 0
    assert_array_equal(fates, np.full((4, fates.shape[1]), 1 / fates.shape[1]))
    assert adata.obs.to_dict("list") == {f"bridge_{fates.shape[1]}": [0, 1, 2, 3]}
    return fates.shape[1]


def nested_store(adata, parent, version):
    zarr.open_group(parent, mode="w", zarr_format=version)
    write_store(adata, parent / "rna", version)
    for unused in ("layers", "obsp", "raw", "var", "varm", "varp"):  # Each takes time to read.
        shutil.rmtree(parent / "rna" / unused, ignore_errors=True)
    zarr.consolidate_metadata(parent / "rna")
    zarr.consolidate_metadata(parent)
    return parent / "rna"


def views(store):
    """Read by the store's consolidated metadata, by its parent's, and by its folders."""
    groups = zarr.open_consolidated(store, mode="r"), zarr.open_consolidated(store.parent, mode="r")["rna"]
    return [ad.io.read_elem(group) for group in (*groups, zarr.open_group(store, use_consolidated=False))]


def tree(folder):
    return {path.relative_to(folder) for path in folder.rglob("*")}


def is_killed(call, step):
    """Run `call` in a child that is killed before its `step`th change to a store; say if it got there."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of forking with threads
        child = os.fork()
    if not child:
        steps = itertools.count()

        def watch(event, arguments):
            paths = [str(path) for path in arguments[:2]]
            seen = event == "os.rename" and not all(".sc-sbm" in path for path in paths)
            at_an_end = event in ("os.rename", "os.remove") and "plan.json" in "".join(paths)
            if (seen or at_an_end) and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        try:
            signal.alarm(60)
            sys.addaudithook(watch)
            call()
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return bool(status)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("version", [2, 3])
def test_a_store_survives_a_kill_at_every_step(version, tmp_path):
    first = nested_store(with_fates(2), tmp_path / "first", version)
    clean = nested_store(with_fates(3), tmp_path / "clean", version)
    # The children share one writing of the new results, which is slow, and each runs the exchange anew.
    assert is_killed(lambda: tl.write_back(with_fates(3), first), 1)
    seen = set()
    for step in itertools.count(1):
        store = shutil.copytree(first.parent, tmp_path / str(step)) / "rna"
        if not is_killed(zarr_swap.Swap.pending(store, next(store.rglob(".sc-sbm"))).run, step):
            break
        opened = views(store)
        states = [n_fates(adata) for adata in opened]
        seen.update(states)
        if (step + version) % 3:  # Mending is slow too.
            continue
        # In turn, an object that was read from what is left, and the one that was being written.
        adata = opened[0] if states[0] == "incomplete" and step % 2 else with_fates(3)
        tl.write_back(adata, store)
        assert n_fates(adata) == n_fates(ad.read_zarr(store)) == 3
        assert tree(store.parent) == tree(clean.parent)
    assert seen == {2, "incomplete", 3}
    assert [n_fates(adata) for adata in views(store)] == [3, 3, 3]


@pytest.mark.parametrize(("before", "version"), [(0, 2), (2, 3)])
def test_ctrl_c_in_the_exchange_puts_everything_back(before, version, tmp_path, monkeypatch):
    store, move = nested_store(with_fates(before), tmp_path / "all", version), zarr_swap._move
    files = tree(tmp_path)

    def interrupted(source, target):
        if target == store / "uns" / "bridge" / "written" and "new" in source.parts:
            raise KeyboardInterrupt
        move(source, target)

    monkeypatch.setattr(zarr_swap, "_move", interrupted)
    with pytest.raises(KeyboardInterrupt):
        tl.write_back(with_fates(3), store)
    assert [n_fates(adata) for adata in views(store)] == [before] * 3
    assert tree(tmp_path) == files


def test_a_run_that_starts_during_anothers_exchange_is_refused(tmp_path, monkeypatch):
    store, complete = write_store(with_fates(0), tmp_path / "a.zarr"), zarr_swap.Swap.complete

    def meanwhile(swap):
        with pytest.raises(OSError, match="Another run is writing"):
            tl.write_back(with_fates(2), store)
        complete(swap)

    monkeypatch.setattr(zarr_swap.Swap, "complete", meanwhile)
    tl.write_back(with_fates(3), store)
    assert n_fates(ad.read_zarr(store)) == 3


def test_a_run_that_ends_while_another_prepares_does_it_no_harm(tmp_path, monkeypatch):
    store = write_store(with_fates(0), tmp_path / "a.zarr")

    def meanwhile(*_):
        monkeypatch.undo()
        tl.write_back(with_fates(2), store)

    monkeypatch.setattr(zarr_store, "_hold_in_memory", meanwhile)
    tl.write_back(with_fates(3), store)
    assert n_fates(ad.read_zarr(store)) == 3
    assert not list(store.rglob(".sc-sbm*"))


@pytest.mark.parametrize("version", [2, 3])
def test_new_files_take_the_mode_of_the_stores_own_and_no_setting_changes(version, tmp_path):
    store = write_store(with_fates(0), tmp_path / "a.zarr", version)
    for path in (store, *store.rglob("*")):
        path.chmod(0o775 if path.is_dir() else 0o664)
    (store / ".DS_Store").touch(0o600)
    before = repr(ad.settings)
    tl.write_back(with_fates(2), store)
    assert {path.stat().st_mode & 0o777 for path in store.glob("*/**/*")} == {0o775, 0o664}
    assert repr(ad.settings) == before


def test_a_full_disk_leaves_nothing_in_the_store(tmp_path, monkeypatch):
    store, adata = write_store(with_fates(0), tmp_path / "a.zarr"), with_fates(2)
    adata.obsm["bridge_fates"] = np.ones((4, 500_000))
    files, put = tree(store), zarr.storage.LocalStore.set

    async def fail_while_other_chunks_wait(self, key, *rest):
        if "bridge_fates/0.0" in key:
            raise OSError(errno.ENOSPC, "No space left on device")
        await asyncio.sleep(0.1 * ("bridge_fates/0." in key))
        await put(self, key, *rest)

    monkeypatch.setattr(zarr.storage.LocalStore, "set", fail_while_other_chunks_wait)
    with pytest.raises(OSError, match=r"Cannot write .*a\.zarr.*No space left"):
        tl.write_back(adata, store)
    time.sleep(0.2)
    assert tree(store) == files


@pytest.mark.filterwarnings("ignore:Observation names are not unique")
@pytest.mark.parametrize("names", ["own", "numbered anew", "repeated"])
def test_another_order_far_down_is_refused(names, two_lines, quick_fit, tmp_path):
    cells = two_lines(1100, (2, 8, 4))
    if names == "repeated":
        cells.obs_names = np.tile(cells.obs_names[:1100], 3)
    adata = cells[np.argsort(cells.obs["day"].to_numpy(), kind="stable")].copy()
    if names == "numbered anew":
        adata.obs_names = cells.obs_names
    if names == "repeated":
        del cells.obsm["X_pca"]
    store = write_store(cells, tmp_path / "a.zarr")
    files = tree(store)
    with pytest.raises(ValueError, match="another order"):
        tl.write_back(quick_fit(adata), store)
    assert tree(store) == files


def test_the_store_gains_what_the_fit_used(two_lines, quick_fit, tmp_path):
    adata = two_lines(30, (0, 1))
    store = write_store(adata, tmp_path / "a.zarr")
    adata.obsm["latent"] = 2 * adata.obsm["X_pca"]
    adata.obs["side"] = adata.obs["line"].str.upper()
    adata.obs["rate"] = np.where(adata.obs["line"] == "a", 2.0, 1)
    tl.fate_probabilities(quick_fit(adata, growth_key="rate", use_rep="latent"), "side")
    tl.write_back(adata, store)
    reopened = ad.read_zarr(store)
    with warnings.catch_warnings(action="ignore"):  # of the short fit
        for one in (adata, reopened):
            tl.fate_stability(one, n_repeats=2)
    assert_array_equal(*(one.obs["bridge_fate_instability"] for one in (adata, reopened)))


def test_added_inputs_are_brought_up_to_date_and_the_stores_own_are_kept(tmp_path):
    adata = with_fates(0)
    adata.obs["day"] = [0, 0, 1, 1]
    store = write_store(adata, tmp_path / "a.zarr")
    adata.uns["bridge"] = {"format": 1, "params": {"time_key": "day", "growth_key": "rate"}}
    adata.obs["rate"] = 2.0
    tl.write_back(adata, store)
    adata.obs["day"], adata.obs["rate"] = [0, 0, 24, 24], 3.0
    with pytest.warns(UserWarning, match="other values of 'day' than"):
        tl.write_back(adata, store)
    assert ad.read_zarr(store).obs.to_dict("list") == {"day": [0, 0, 1, 1], "rate": [3] * 4}


def test_a_store_read_without_its_names_takes_results(two_lines, quick_fit, tmp_path):
    store = write_store(two_lines(30, (0, 1)), tmp_path / "a.zarr", 3)
    for path in (store, *store.rglob("*")):
        path.chmod(0o770 if path.is_dir() else 0o660)
    lazy = quick_fit(ad.experimental.read_lazy(store, load_annotation_index=False), growth_penalty=1.0)
    tl.fate_probabilities(quick_fit(lazy), "line")
    tl.write_back(lazy, store)
    reopened = ad.read_zarr(store)
    assert_array_equal(get.fates(reopened), get.fates(lazy))
    pd.testing.assert_frame_equal(tl.transitions(reopened, "line"), tl.transitions(lazy, "line"))
    assert {path.stat().st_mode & 0o777 for path in store.rglob("*")} <= {0o770, 0o660}
    other = write_store(two_lines(30, (0, 1))[::-1], tmp_path / "b.zarr")
    with pytest.raises(ValueError, match="another order"):
        tl.write_back(lazy, other)
