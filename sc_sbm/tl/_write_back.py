"""Add results to the zarr store that the cells came from."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from anndata import AnnData

from sc_sbm._anndata.cells import check_anndata
from sc_sbm._anndata.entry import is_unfinished
from sc_sbm._anndata.stores.zarr_store import add_results, finish_results


def write_back(adata: AnnData, store: str | PathLike[str], *, key: str = "bridge") -> None:
    """Add a bridge and its results to an existing zarr store, without rewriting the rest.

    Lazy results are computed on the active Dask client, whose workers write them straight to the store, so
    they must see it under the same path. Results of an earlier fit under `key` are removed from the store.
    Columns and an embedding that the fit used are added if the store lacks them; the store's own are never
    changed.

    If the call is interrupted or killed, the store still opens: with the earlier results, with the new ones,
    or with results that say that they are incomplete. The next call mends those.

    Parameters
    ----------
    adata
        An object with a fitted bridge, such as one from ``anndata.experimental.read_lazy(store)``.
    store
        The folder of the store. It must hold the same cells in the same order.
    key
        The name of the fit.

    Returns
    -------
    Nothing. The lazy results in `adata` now read from the store, and are not computed again.
    """
    check_anndata(adata)
    write = finish_results if is_unfinished(adata.uns.get(key)) else add_results
    write(adata, key, Path(store).expanduser().resolve())
