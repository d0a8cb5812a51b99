"""Writing an h5ad file in the form of an earlier one."""

from __future__ import annotations

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import anndata
import h5py

from sc_sbm._anndata.entry import read_entry
from sc_sbm._anndata.writing import companions


def modalities(path: Path) -> list[str]:
    """Name the modalities of a MuData's file; any other has none."""
    with suppress(OSError), h5py.File(path, "r") as file:
        return list(file.get("mod", ()))
    return []


def compression(path: Path) -> dict[str, Any]:
    """Return how most bytes of a file are compressed, as arguments of ``write_h5ad``."""
    sizes: dict[tuple[Any, Any], int] = {}

    def add(_: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.compression in ("gzip", "lzf"):
            kind = item.compression, item.compression_opts
            sizes[kind] = sizes.get(kind, 0) + item.nbytes

    with suppress(OSError), h5py.File(path, "r") as file:  # The path may hold no file, or another kind.
        file.visititems(add)
    if not sizes:
        return {}
    return dict(zip(("compression", "compression_opts"), max(sizes, key=sizes.__getitem__), strict=True))


def can_take_results(path: Path) -> bool:
    """Whether a file has today's layout, into which single elements can be written."""
    with h5py.File(path, "r") as file:
        return "obs" in file and file["obs"].attrs.get("encoding-version") == "0.2.0"


def copy_with_results(adata: anndata.AnnData, key: str, path: Path, new: Path) -> None:
    """Copy the file that `adata` was read from, and exchange the results of one fit in the copy."""
    shutil.copyfile(path, new)
    options, results = compression(path), companions(read_entry(adata, key))
    with h5py.File(new, "r+") as file:
        earlier = companions(anndata.io.read_elem(file["uns"][key]) if key in file.get("uns", ()) else {})
        for slot in ("obsm", "uns"):
            if slot not in file:
                anndata.io.write_elem(file, slot, {})
        for slot, names in earlier.items():
            for name in set(names).intersection(file[slot]):
                del file[slot][name]
        for name in results["obs"]:
            anndata.io.write_elem(file["obs"], name, adata.obs[name].to_numpy(), dataset_kwargs=options)
        for name in results["obsm"]:
            anndata.io.write_elem(file["obsm"], name, adata.obsm[name], dataset_kwargs=options)
        anndata.io.write_elem(file["uns"], key, adata.uns[key], dataset_kwargs=options)
        file["obs"].attrs["column-order"] = list(adata.obs.columns)
