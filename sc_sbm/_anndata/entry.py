"""Finding a fit's entry in `uns`."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from anndata import AnnData

from sc_sbm._anndata.cells import check_anndata, read_uns
from sc_sbm._anndata.keys import FORMAT
from sc_sbm._messages import near_matches

UNFINISHED = "unfinished"  # in an entry of a zarr store, while its results are exchanged
REFIT = "Run sc_sbm.tl.fit_bridge again."


def is_ours(entry: Any) -> bool:
    """Whether an entry of `uns` is a bridge, or what is left of one."""
    if not isinstance(entry, Mapping):
        return False
    params = entry.get("params")
    has_settings = isinstance(params, Mapping) and "time_key" in params
    return has_settings or "format" in entry or "fingerprint" in entry or is_unfinished(entry)


def is_unfinished(entry: Any) -> bool:
    """Whether an entry was read from a store into which writing had been cut off."""
    return isinstance(entry, Mapping) and isinstance(entry.get(UNFINISHED), Mapping)


def read_entry(adata: AnnData, key: str) -> Mapping[str, Any]:
    """Return ``uns[key]``, if it is a bridge in a format that this version reads."""
    check_anndata(adata)
    if not is_ours(adata.uns.get(key)):
        others = [name for name, entry in adata.uns.items() if is_ours(entry)]
        hint = (
            near_matches(key, others) if others else "(anndata.concat drops `uns` unless given `uns_merge`.)"
        )
        raise KeyError(f"adata.uns has no bridge under {key!r}. Run sc_sbm.tl.fit_bridge first. {hint}")
    if is_unfinished(adata.uns[key]):
        raise ValueError(
            f"The results in uns[{key!r}] are incomplete: writing them to the store was cut off. Run "
            "sc_sbm.tl.write_back(adata, store) to finish it."
        )
    entry = read_uns(adata, key)
    if not isinstance(entry.get("format"), int | np.integer) or entry["format"] < 1:
        raise incomplete(key, "a format number")
    if entry["format"] > FORMAT:
        raise ValueError(
            f"uns[{key!r}] was written in format {entry['format']} by a newer sc_sbm; this version reads up "
            f"to format {FORMAT}. Upgrade sc_sbm."
        )
    if is_joined(entry):
        raise ValueError(
            f"adata was joined from objects that were fitted apart, and uns[{key!r}] describes only one of "
            "them, so the others' results would be misread. Read each object's results before joining, or "
            "run sc_sbm.tl.fit_bridge again on all cells, with `group_key` to keep the objects apart."
        )
    return entry


def stamp(*parts: Any) -> dict[str, bool]:
    """Identify a result by its parts: nested arrays, text and numbers.

    The digest is a key, so that `anndata.concat` with ``uns_merge="first"`` keeps that of every object.
    """
    digest = hashlib.blake2b(digest_size=8)

    def add(part: Any) -> None:
        if isinstance(part, Mapping):
            for name in sorted(part):
                add(part[name])
        elif (array := np.asarray(part)).dtype.kind in "fiub":
            digest.update(array.astype(np.float64).tobytes())
        else:
            digest.update(str(array.tolist()).encode())

    for part in parts:
        add(part)
    return {digest.hexdigest(): True}


def is_joined(result: Mapping[str, Any]) -> bool:
    """Whether a stored result was merged from different ones."""
    return len(result.get("stamp", ())) > 1


def read_result(adata: AnnData, key: str, name: str, made_by: str) -> Mapping[str, Any]:
    """Return a part of ``uns[key]``, or name the call that makes it."""
    entry = read_entry(adata, key)
    if not entry.get(name):
        raise KeyError(f"uns[{key!r}] has no {name!r}. Run sc_sbm.tl.{made_by} first.")
    return entry[name]


def incomplete(key: str, lacking: str) -> ValueError:
    """Describe a model that has lost a part."""
    return ValueError(
        f"The model in uns[{key!r}] is incomplete: it lacks {lacking}. Concatenating objects with different "
        f"fits can cause this. {REFIT}"
    )
