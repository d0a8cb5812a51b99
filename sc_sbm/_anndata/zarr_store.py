"""Adding a bridge's results to an existing zarr store."""

from __future__ import annotations

import shutil
import warnings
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
from sc_sbm._anndata.folders import copy_access, locked
from sc_sbm._anndata.store_contents import ADDED, compare_inputs, has_same_names, names_array, storable
from sc_sbm._anndata.writing import companions, write_results
from sc_sbm._anndata.zarr_metadata import zarr_format
from sc_sbm._anndata.zarr_swap import SLOTS, Plan, Swap


def add_results(adata: anndata.AnnData, key: str, path: Path) -> None:
    """Compute and write all results aside, and only then exchange them for the earlier ones."""
    entry = read_entry(adata, key)
    with _opened(adata, path) as scratch:
        if swap := Swap.pending(path, scratch):
            swap.settle()
        store = _open_group(path, "r")
        earlier = anndata.io.read_elem(store["uns"][key]) if "uns" in store and key in store["uns"] else {}
        if not isinstance(earlier, Mapping) or (earlier and not is_ours(earlier)):
            raise ValueError(f"uns[{key!r}] in the store is not a bridge. Fit with another `key_added`.")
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
        plan = _plan(path, store, key, names, entry, companions(earlier))
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir()
        swap = Swap(path, scratch, plan)
        try:
            staged = _stage(scratch, zarr_format(path), plan, {"obs": obs, "obsm": obsm}, entry)
            for slot, added in inputs.items():
                for name in added:
                    staged[slot][name].attrs.update(ADDED)
            copy_access(path, scratch)
            # What was read lazily may be about to move.
            _hold_in_memory(adata, key, entry)
            swap.run()
        finally:
            if Swap.pending(path, scratch) is None:
                shutil.rmtree(scratch, ignore_errors=True)
            if swap.has_swapped:
                adata.obsm.update({name: _lazily(path, name) for name, x in obsm.items() if _is_lazy(x)})


def finish_results(adata: anndata.AnnData, key: str, path: Path) -> None:
    """Finish the writing that was cut off before `adata` was read from this store, and read the results."""
    with _opened(adata, path) as scratch:
        if swap := Swap.pending(path, scratch):
            swap.complete()
    store = _open_group(path, "r")
    entry = anndata.io.read_elem(store["uns"][key]) if "uns" in store and key in store["uns"] else {}
    if not is_ours(entry) or UNFINISHED in entry:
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
def plain_writing() -> Iterator[None]:
    """Let anndata write all that it reads, without notices of its future defaults."""
    # anndata 0.12 reads the strings of a file from pandas 3, but would refuse to write them again.
    with warnings.catch_warnings(), anndata.settings.override(allow_write_nullable_strings=True):
        warnings.filterwarnings("ignore", "zarr v3 autosharding|Writing zarr v2 data")
        yield


@contextmanager
def _opened(adata: anndata.AnnData, path: Path) -> Iterator[Path]:
    """Check and lock a store, and yield the folder in which to prepare changes."""
    try:
        store = _open_group(path, "r")
        names = names_array(store)
    except (OSError, KeyError, ValueError) as error:
        raise FileNotFoundError(
            f"{str(path)!r} is not a zarr store of an AnnData. To make a new one, use adata.write_zarr."
        ) from error
    if not has_same_names(adata, store):
        raise _other_cells(path)
    with locked(path, path):
        # Within an array no reader looks for members, and the folder shares the store's disk and travels
        # with it.
        yield path / names.path / ".sc-sbm"


def _other_cells(path: Path) -> ValueError:
    return ValueError(
        f"The store {str(path)!r} holds other cells than adata, or holds them in another order. Put adata "
        "in the store's order, or write it to a new store with adata.write_zarr."
    )


def _open_group(path: Path, mode: str, version: int | None = None) -> Any:
    if zarr.__version__.startswith("2."):
        return zarr.open_group(path, mode=mode)
    return zarr.open_group(path, mode=mode, zarr_format=version, use_consolidated=False)


def _plan(
    path: Path,
    store: Any,
    key: str,
    names: Mapping[str, list[str]],
    entry: Mapping[str, Any],
    earlier: Mapping[str, list[str]],
) -> Plan:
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
    scratch: Path, version: int | None, plan: Plan, values: Mapping[str, Any], entry: Mapping[str, Any]
) -> Any:
    """Write all that `Swap` moves into the store; return the group of the new elements."""
    root, write = _open_group(scratch, "a", version), anndata.io.write_elem
    write(root, "mark", {UNFINISHED: {}} if plan.mark == f"uns/{plan.key}" else {})
    if plan.new_slots:
        write(root, "empty", {slot: {} for slot in plan.new_slots})
    lazy = {name: x.rechunk((x.chunksize[0], -1)) for name, x in values["obsm"].items() if _is_lazy(x)}
    obs = {name: storable(column) for name, column in values["obs"].items()}
    obsm = {name: x for name, x in values["obsm"].items() if name not in lazy}
    with plain_writing():
        write(root, "new", {"obs": obs, "obsm": obsm, "uns": {plan.key: dict(entry)}})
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


def _hold_in_memory(adata: anndata.AnnData, key: str, entry: Mapping[str, Any]) -> None:
    if not isinstance(adata.obs, pd.DataFrame):
        adata.uns[key] = entry
        for name in set(companions(entry)["obs"]).intersection(adata.obs.columns):
            adata.obs[name] = obs_frame(adata, name)[name].to_numpy()


def _is_lazy(matrix: Any) -> bool:
    return hasattr(matrix, "dask") and isinstance(matrix._meta, np.ndarray)


def _lazily(path: Path, name: str) -> Any:
    return dask_array().from_zarr(zarr.open_array(path / "obsm" / name, mode="r"))
