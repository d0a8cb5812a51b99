"""Add results to the zarr store that the cells came from."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from anndata import AnnData

from sc_sbm._anndata.entry import read_entry


def write_back(adata: AnnData, store: str | PathLike[str], *, key: str = "bridge") -> None:
    """Add a bridge and its results to an existing zarr store, without rewriting the rest.

    Lazy results are computed on the active Dask client, whose workers write them straight to the store, so
    they must see it under the same path. Results of an earlier fit under `key` are removed from the store.
    This needs the ``dask`` extra.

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
    read_entry(adata, key)
    try:
        from sc_sbm._anndata.zarr_store import add_results
    except ImportError as error:
        raise ImportError("sc_sbm.tl.write_back needs Dask: pip install 'dask[array]'") from error
    add_results(adata, key, Path(store).resolve())
