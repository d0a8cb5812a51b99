"""Adding a bridge's results to an existing zarr store."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
import zarr

from sc_sbm._anndata.cells import obs_frame
from sc_sbm._anndata.embedding import dask_array
from sc_sbm._anndata.entry import UNFINISHED, is_ours, read_entry
from sc_sbm._anndata.stores.contents import ADDED, compare_inputs, has_same_names, names_array, storable
from sc_sbm._anndata.stores.replacing import check_intact, copy_access, scratch_beside
from sc_sbm._anndata.stores.zarr_metadata import zarr_format
from sc_sbm._anndata.stores.zarr_swap import SLOTS, Plan, Swap, end_earlier, turn
from sc_sbm._anndata.writing import companions, write_results

_settings_lock = threading.RLock()


def add_results(adata: anndata.AnnData, key: str, path: Path) -> None:
    """Compute and write all results aside, and only then exchange them for the earlier ones."""
    entry, exchange = read_entry(adata, key), _exchange_folder(adata, path)
    end_earlier(path, exchange, Swap.settle)
    store = _open_group(path, "r")
    _earlier_entry(store, key)
    inputs, is_reordered = compare_inputs(adata, entry, store)
    if is_reordered:
        raise _other_cells(path)
    results = companions(entry)
    names = {
        "obs": [name for name in results["obs"] if name in list(adata.obs.columns)] + inputs["obs"],
        "obsm": [name for name in results["obsm"] if name in adata.obsm] + inputs["obsm"],
    }
    obs = {name: obs_frame(adata, name)[name] for name in names["obs"]}
    obsm = {name: adata.obsm[name] for name in names["obsm"]}
    with scratch_beside(exchange, path) as scratch:
        staged = _stage(scratch, zarr_format(path), obs, obsm, {key: dict(entry)})
        for slot, added in inputs.items():
            for name in added:
                staged[slot][name].attrs.update(ADDED)
        check_intact(scratch)
        copy_access(path, scratch)
        # What was read lazily may be about to move.
        _hold_in_memory(adata, key, entry)
        with turn(path, scratch, exchange):
            swap = Swap(path, exchange, _plan(path, key, names, entry))
            try:
                swap.run()
            finally:
                if swap.has_swapped:
                    adata.obsm.update({name: _lazily(path, name) for name, x in obsm.items() if _is_lazy(x)})


def finish_results(adata: anndata.AnnData, key: str, path: Path) -> None:
    """Finish the writing that was cut off before `adata` was read from this store, and read the results."""
    end_earlier(path, _exchange_folder(adata, path), Swap.complete)
    store = _open_group(path, "r")
    entry = _earlier_entry(store, key)
    if not entry or UNFINISHED in entry:
        raise ValueError(
            f"uns[{key!r}] is incomplete, and {str(path)!r} does not hold the rest. Run "
            "sc_sbm.tl.fit_bridge again, and then sc_sbm.tl.write_back."
        )
    results, is_lazy = companions(entry), not isinstance(adata.obs, pd.DataFrame)
    columns = [name for name in store["obs"].attrs["column-order"] if name not in list(adata.obs.columns)]
    obs = {
        name: anndata.io.read_elem(store["obs"][name])
        for name in {*columns, *results["obs"]}
        if name in store["obs"]
    }
    obsm = {
        name: _lazily(path, name) if is_lazy else anndata.io.read_elem(store["obsm"][name])
        for name in store["obsm"]
        if name in results["obsm"] or (name not in adata.obsm and "added-by" in store["obsm"][name].attrs)
    }
    write_results(adata, key, obs=obs, obsm=obsm, replace=True)
    adata.uns[key] = entry


@contextmanager
def plain_writing(version: int | None = None) -> Iterator[None]:
    """Let anndata write all that it reads, in a zarr format, and without notices of its future defaults."""
    with _settings_lock:
        # anndata 0.12 reads the strings of a file from pandas 3, but would refuse to write them again.
        settings: dict[str, Any] = {"allow_write_nullable_strings": True}
        if getattr(anndata.settings, "auto_shard_zarr_v3", False) is None:
            settings["auto_shard_zarr_v3"] = False
        if version is not None and hasattr(anndata.settings, "zarr_write_format"):
            settings["zarr_write_format"] = version
        with anndata.settings.override(**settings):
            yield


def _exchange_folder(adata: anndata.AnnData, path: Path) -> Path:
    """Check a store, and name the folder from which its elements are exchanged."""
    try:
        store = _open_group(path, "r")
        names = names_array(store)
    except (OSError, KeyError, ValueError) as error:
        raise FileNotFoundError(
            f"{str(path)!r} is not a zarr store of an AnnData. To make a new one, use adata.write_zarr."
        ) from error
    if not has_same_names(adata, store):
        raise _other_cells(path)
    # Within an array no reader looks for members, and the folder shares the store's disk and travels with it.
    return path / names.path / ".sc-sbm"


def _earlier_entry(store: Any, key: str) -> Mapping[str, Any]:
    entry = anndata.io.read_elem(store["uns"][key]) if "uns" in store and key in store["uns"] else {}
    if not isinstance(entry, Mapping) or (entry and not is_ours(entry)):
        raise ValueError(f"uns[{key!r}] in the store is not a bridge. Fit with another `key_added`.")
    return entry


def _other_cells(path: Path) -> ValueError:
    return ValueError(
        f"The store {str(path)!r} holds other cells than adata, or holds them in another order. Put adata "
        "in the store's order, or write it to a new store with adata.write_zarr."
    )


def _open_group(path: Path, mode: str, version: int | None = None) -> Any:
    if zarr.__version__.startswith("2."):
        return zarr.open_group(path, mode=mode)
    return zarr.open_group(path, mode=mode, zarr_format=version, use_consolidated=False)


def _plan(path: Path, key: str, names: Mapping[str, list[str]], entry: Mapping[str, Any]) -> Plan:
    store = _open_group(path, "r")
    earlier = companions(_earlier_entry(store, key))

    def present(group: str) -> list[str]:
        folder = path / group
        return sorted(item.name for item in folder.iterdir() if item.is_dir()) if folder.is_dir() else []

    home = f"uns/{key}"
    new = [f"{slot}/{name}" for slot in names for name in names[slot]] + [f"{home}/{name}" for name in entry]
    old = [
        f"{slot}/{name}" for slot in names for name in present(slot) if name in names[slot] + earlier[slot]
    ]
    old += [f"{home}/{name}" for name in present(home) if name != UNFINISHED]
    columns = list(store["obs"].attrs["column-order"])
    kept = [name for name in columns if name in names["obs"] or name not in earlier["obs"]]
    mark = next((name for name in (home, f"{home}/{UNFINISHED}") if not (path / name).exists()), None)
    absent = [slot for slot in SLOTS if not (path / slot).exists()]
    return Plan(key, old, new, columns, list(dict.fromkeys(kept + names["obs"])), absent, mark)


def _stage(
    scratch: Path, version: int | None, obs: Mapping[str, Any], obsm: Mapping[str, Any], uns: Any
) -> Any:
    """Write all that `Swap` may move into the store; return the group of the new elements."""
    root, write = _open_group(scratch, "a", version), anndata.io.write_elem
    write(root, "mark", {})
    write(root, "entry", {UNFINISHED: {}})
    write(root, "empty", {slot: {} for slot in SLOTS})
    lazy = {name: x.rechunk((x.chunksize[0], -1)) for name, x in obsm.items() if _is_lazy(x)}
    columns = {name: storable(column) for name, column in obs.items()}
    arrays = {name: x for name, x in obsm.items() if name not in lazy}
    try:
        with plain_writing():
            write(root, "new", {"obs": columns, "obsm": arrays, "uns": uns})
    except OSError:
        if not zarr.__version__.startswith("2."):
            zarr.core.sync.sync(_other_chunks())
        raise
    encoding = {"encoding-type": "array", "encoding-version": "0.2.0"}
    targets = [
        root["new/obsm"].create_array(
            name, shape=x.shape, chunks=x.chunksize, dtype=x.dtype, attributes=encoding
        )
        for name, x in lazy.items()
    ]
    # Together, so that what the arrays share is computed once. Chunks are aligned, so no lock is needed.
    if lazy:
        dask_array().store(list(lazy.values()), targets, lock=False)
    return root["new"]


async def _other_chunks() -> None:
    """Wait for the writes that zarr goes on with after one has failed: they would fill the folder again."""
    if others := asyncio.all_tasks() - {asyncio.current_task()}:
        await asyncio.wait(others, timeout=60)


def _hold_in_memory(adata: anndata.AnnData, key: str, entry: Mapping[str, Any]) -> None:
    if not isinstance(adata.obs, pd.DataFrame):
        adata.uns[key] = entry
        for name in set(companions(entry)["obs"]).intersection(adata.obs.columns):
            adata.obs[name] = obs_frame(adata, name)[name].to_numpy()


def _is_lazy(matrix: Any) -> bool:
    return hasattr(matrix, "dask") and isinstance(matrix._meta, np.ndarray)


def _lazily(path: Path, name: str) -> Any:
    return dask_array().from_zarr(zarr.open_array(path / "obsm" / name, mode="r"))
