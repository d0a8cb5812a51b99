"""Adding a bridge's results to an existing zarr store."""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path
from typing import Any

import anndata
import dask.array as da
import numpy as np
import zarr

from sc_sbm._anndata.cells import obs_frame, read_uns
from sc_sbm._anndata.entry import is_ours
from sc_sbm._anndata.writing import companions

_NAMES_COMPARED = 1000


def add_results(adata: anndata.AnnData, key: str, path: Path) -> None:
    """Write beside the store and rename last: a failed computation changes nothing, a failed rename can."""
    store = _open(adata, path)
    earlier = anndata.io.read_elem(store["uns"][key]) if "uns" in store and key in store["uns"] else {}
    if earlier and not is_ours(earlier):
        raise ValueError(f"uns[{key!r}] in the store is not a bridge. Fit with another `key_added`.")
    new, old = companions(read_uns(adata, key)), companions(earlier)
    new["obs"] = [name for name in new["obs"] if name in list(adata.obs.columns)]
    new["obsm"] = [name for name in new["obsm"] if name in adata.obsm]
    lazy = {name: adata.obsm[name] for name in new["obsm"] if isinstance(adata.obsm[name], da.Array)}
    consolidated = zarr.open_group(path, mode="r").metadata.consolidated_metadata is not None

    with tempfile.TemporaryDirectory(prefix=".sc-sbm-", dir=path.parent) as folder:
        scratch = Path(folder)
        _stage(
            adata, key, new, lazy, zarr.open_group(scratch / "new", zarr_format=store.metadata.zarr_format)
        )
        for slot, names in (new | {"uns": [key]}).items():
            if slot not in store:
                anndata.io.write_elem(store, slot, {})
            for name in {*names, *old.get(slot, ())}:
                if (path / slot / name).exists():
                    (path / slot / name).rename(scratch / f"old-{slot}-{name}")
                if name in names:
                    (scratch / "new" / slot / name).rename(path / slot / name)
        kept = [name for name in store["obs"].attrs["column-order"] if name not in old["obs"] + new["obs"]]
        store["obs"].attrs["column-order"] = kept + new["obs"]
        if consolidated:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
                zarr.consolidate_metadata(path)
    for name in lazy:
        adata.obsm[name] = da.from_zarr(zarr.open_array(path / "obsm" / name, mode="r"))


def _stage(
    adata: anndata.AnnData, key: str, names: dict[str, list[str]], lazy: dict[str, Any], group: Any
) -> None:
    obs, obsm, uns = (group.create_group(slot) for slot in ("obs", "obsm", "uns"))
    anndata.io.write_elem(uns, key, read_uns(adata, key))
    for name in names["obs"]:
        anndata.io.write_elem(obs, name, obs_frame(adata, name)[name].to_numpy())
    for name in set(names["obsm"]).difference(lazy):
        anndata.io.write_elem(obsm, name, np.asarray(adata.obsm[name]))
    sources = [array.rechunk((array.chunksize[0], -1)) for array in lazy.values()]
    encoding = {"encoding-type": "array", "encoding-version": "0.2.0"}
    targets = [
        obsm.create_array(name, shape=x.shape, chunks=x.chunksize, dtype=x.dtype, attributes=encoding)
        for name, x in zip(lazy, sources, strict=True)
    ]
    # Together, so that what the arrays share is computed once. Chunks are aligned, so no lock is needed.
    if sources:
        da.store(sources, targets, lock=False)


def _open(adata: anndata.AnnData, path: Path) -> Any:
    try:
        store = zarr.open_group(path, mode="r+", use_consolidated=False)
        index = store["obs"][store["obs"].attrs["_index"]]
    except (OSError, KeyError, ValueError) as error:
        raise FileNotFoundError(
            f"{str(path)!r} is not a zarr store of an AnnData. To make a new one, use adata.write_zarr."
        ) from error
    names = index if isinstance(index, zarr.Array) else index["values"]
    first = adata.obs_names[:_NAMES_COMPARED].tolist()
    if names.shape[0] != adata.n_obs or names[:_NAMES_COMPARED].tolist() != first:
        raise ValueError(
            f"The store {str(path)!r} holds other cells than adata, or holds them in another order. "
            "Write a subset to a new store with adata.write_zarr."
        )
    return store
