"""Comparing an object with the store that is to take its results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import anndata
import numpy as np
import pandas as pd

from sc_sbm._anndata.cells import obs_frame
from sc_sbm._anndata.embedding import dense, row_major
from sc_sbm._messages import listing, warn

# Marks an input that was added with a fit, and so may be brought up to date.
ADDED = {"added-by": "sc_sbm"}
_BLOCK_ROWS = 2**18


def names_array(store: Any) -> Any:
    """Return the array of a store's cell names."""
    index = store["obs"][store["obs"].attrs["_index"]]
    return index if hasattr(index, "shape") else index["values"]


def has_same_names(adata: anndata.AnnData, store: Any) -> bool:
    """Compare all cell names, in order."""
    ours, theirs = _names(adata), names_array(store)
    return theirs.shape[0] == len(ours) and all(
        theirs[first : first + _BLOCK_ROWS].tolist() == ours[first : first + _BLOCK_ROWS].tolist()
        for first in range(0, len(ours), _BLOCK_ROWS)
    )


def compare_inputs(
    adata: anndata.AnnData, entry: Mapping[str, Any], store: Any
) -> tuple[dict[str, list[str]], bool]:
    """Name the inputs of a fit that the store needs, and say whether its rows are in another order.

    Names cannot show the order where they repeat, or were numbered anew after sorting.
    """
    params = entry.get("params", {})
    columns = [
        params.get(name) for name in ("time_key", "group_key", "replicate_key", "lineage_key", "growth_key")
    ]
    columns.append(entry.get("fates", {}).get("groupby"))
    used = [("obs", name) for name in dict.fromkeys(columns) if name in list(adata.obs.columns)]
    used += [("obsm", name) for name in [params.get("use_rep")] if name in adata.obsm and name != "X"]
    needed: dict[str, list[str]] = {"obs": [], "obsm": []}
    differing: list[str] = []
    for slot, name in used:
        if slot not in store or name not in store[slot]:
            (differing if "/" in name else needed[slot]).append(name)
            continue
        ours, theirs = _first_columns(adata, store, slot, name)
        if ours.equals(theirs):
            continue
        shows_order = slot == "obsm" or (name == params.get("time_key") and not _names(adata).is_unique)
        if shows_order and ours.sort_values(ignore_index=True).equals(theirs.sort_values(ignore_index=True)):
            return needed, True
        (needed[slot] if ADDED.items() <= dict(store[slot][name].attrs).items() else differing).append(name)
    if differing:
        warn(
            f"The fit used other values of {listing(differing)} than the store holds. The store's are kept, "
            "so after reopening it the model may be stale. To store yours too, fit under new names for them."
        )
    return needed, False


def storable(column: pd.Series) -> Any:
    """Return a column in a form that anndata writes."""
    if column.dtype.kind in "fiub":
        is_plain = isinstance(column.dtype, np.dtype)
        if is_plain or column.dtype.kind == "f":
            return column.to_numpy() if is_plain else column.to_numpy(np.float64, na_value=np.nan)
        return column.array
    labels = pd.Categorical(column)
    if labels.categories.dtype.kind in "fiub" and isinstance(labels.categories.dtype, np.dtype):
        return labels
    codes, texts = pd.factorize(np.array([str(label) for label in labels.categories], dtype=object))
    return pd.Categorical.from_codes(np.append(codes, -1)[labels.codes], texts, ordered=labels.ordered)


def _names(adata: anndata.AnnData) -> pd.Index:
    # With `load_annotation_index=False`, obs_names are row numbers.
    return adata.obs_names if isinstance(adata.obs, pd.DataFrame) else adata.obs.true_index


def _first_columns(adata: anndata.AnnData, store: Any, slot: str, name: str) -> list[pd.Series]:
    """Read a column of `obs`, or the first of an embedding, from both, in types that compare."""
    element = store[slot][name]
    if slot == "obs":
        pair = [obs_frame(adata, name)[name], anndata.io.read_elem(element)]
    else:
        theirs = element[:, :1] if len(getattr(element, "shape", ())) == 2 else anndata.io.read_elem(element)
        matrices = [row_major(matrix, name) for matrix in (adata.obsm[name], theirs)]
        pair = [dense(matrix[:, :1] if matrix.ndim == 2 else matrix).ravel() for matrix in matrices]
    return [_comparable(pd.Series(values).reset_index(drop=True)) for values in pair]


def _comparable(values: pd.Series) -> pd.Series:
    dtype = values.cat.categories.dtype if values.dtype == "category" else values.dtype
    if dtype.kind in "fiub":
        return values.astype(np.float64).astype(np.float32)
    return values.astype(object).map(str).where(values.notna(), "")
