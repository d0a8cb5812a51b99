"""Writing results into an AnnData: all of them or none."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from anndata import AnnData

from sc_sbm._anndata.cells import check_anndata, read_uns

_SLOTS = ("obs", "obsm")


def check_writable(adata: AnnData) -> None:
    """Refuse, before any work, an object that cannot take results."""
    check_anndata(adata)
    if adata.is_view and adata.isbacked:
        raise ValueError("A slice of a backed AnnData cannot take results. Call `.to_memory()` on it first.")


def companions(entry: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return the names in `obs` and in `obsm` that belong to a bridge's entry of `uns`."""
    return {slot: [str(name) for name in entry.get("written", {}).get(slot, ())] for slot in _SLOTS}


def write_results(
    adata: AnnData,
    key: str,
    *,
    uns: Mapping[str, Any] | None = None,
    obs: Mapping[str, Any] | None = None,
    obsm: Mapping[str, Any] | None = None,
    outdated: Iterable[str] = (),
    replace: bool = False,
) -> None:
    """Add to ``uns[key]`` and its companions, dropping the `outdated` ones; `replace` drops all earlier.

    ``uns[key]["written"]`` lists the companions, so that a later fit can remove exactly those.
    """
    before = read_uns(adata, key) or {}
    new, outdated = {"obs": dict(obs or {}), "obsm": dict(obsm or {})}, set(outdated)
    earlier = companions(before)
    dropped = {slot: [name for name in earlier[slot] if replace or name in outdated] for slot in _SLOTS}
    written = {slot: sorted(set(earlier[slot]).difference(dropped[slot]).union(new[slot])) for slot in _SLOTS}
    kept = {} if replace else {name: value for name, value in before.items() if name not in outdated}
    entry = {
        **kept,
        **(uns or {}),
        "written": {s: np.array(written[s], dtype=object) for s in _SLOTS if written[s]},
    }

    # The entry is built anew and assigned at the top: a change within it would reach a view's parent.
    changes: list[tuple[str, str, Any]] = [("uns", key, entry)]
    changes += [(slot, name, None) for slot in _SLOTS for name in dropped[slot] if name not in new[slot]]
    changes += [(slot, name, value) for slot in _SLOTS for name, value in new[slot].items()]
    columns = list(adata.obs.columns)
    undo: list[tuple[str, str, Any]] = []
    try:
        for slot, name, value in changes:
            undo.append((slot, name, getattr(adata, slot)[name] if _has(adata, slot, name) else None))
            _assign(adata, slot, name, value)
    except BaseException:
        for slot, name, value in reversed(undo):
            _assign(adata, slot, name, value)
        if list(adata.obs.columns) != columns:  # A column that is put back lands at the end.
            adata.obs = adata.obs[columns]
        raise


def _has(adata: AnnData, slot: str, name: str) -> bool:
    return name in (list(adata.obs.columns) if slot == "obs" else getattr(adata, slot))


def _assign(adata: AnnData, slot: str, name: str, value: Any) -> None:
    container = getattr(adata, slot)
    if value is not None:
        container[name] = value
    elif _has(adata, slot, name):
        if slot == "obs" and not hasattr(container, "__delitem__"):  # a lazily read table
            adata.obs = container[[column for column in container.columns if column != name]]
        else:
            del container[name]
