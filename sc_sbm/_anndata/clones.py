"""Reading lineage barcodes, from a column of `obs` or a matrix in `obsm`."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from sc_sbm._anndata.cells import obs_frame
from sc_sbm._anndata.embedding import row_major, take_rows
from sc_sbm._messages import near_matches, warn

# How tables spell "no barcode" once they have been through a text file or R.
_NO_BARCODE = ("", "nan", "na", "<na>", "n/a", "none", "null", "unassigned", "unknown", "-1", "-1.0")
_CHUNK_VALUES = 2**24
# One clone this many times the size of the next, with most of the cells, is likely a placeholder.
_SUSPECT_FACTOR = 10


def read_clones(adata: AnnData, key: str) -> sparse.csr_matrix:
    """Return cells × clones, with a one where a cell bears a clone's barcode."""
    if not isinstance(key, str):
        raise TypeError(
            f"`clone_key` must name a column of adata.obs or a matrix in adata.obsm, not be a "
            f"{type(key).__name__}. Put the barcodes there."
        )
    if key in list(adata.obs.columns):
        members = _from_column(obs_frame(adata, key)[key])
    elif key in adata.obsm:
        members = _from_matrix(adata, key)
    else:
        raise KeyError(
            f"The clones {key!r} are neither a column of adata.obs nor in adata.obsm. "
            f"{near_matches(key, [*adata.obs.columns, *adata.obsm])}"
        )
    sizes = np.sort(members.getnnz(axis=0))
    if len(sizes) > 1 and sizes[-1] > max(sizes.sum() / 2, _SUSPECT_FACTOR * sizes[-2]):
        warn(
            f"One clone of {key!r} has {sizes[-1]:,} cells, and the next {sizes[-2]:,}. If it stands for "
            "the cells without a barcode, remove it: they are taken for sisters."
        )
    return members


def _from_column(column: pd.Series) -> sparse.csr_matrix:
    codes, names = pd.factorize(column)
    is_barcode = np.array([str(name).strip().casefold() not in _NO_BARCODE for name in names] + [False])
    rows = np.flatnonzero(is_barcode[codes])
    return sparse.csr_matrix((np.ones(len(rows)), (rows, codes[rows])), shape=(len(codes), len(names)))


def _from_matrix(adata: AnnData, key: str) -> sparse.csr_matrix:
    matrix = row_major(adata.obsm[key], key)
    if len(matrix.shape) != 2:
        raise ValueError(
            f"obsm[{key!r}] must be cells × clones, not of shape {matrix.shape}. Put a clone's name for "
            "each cell in a column of adata.obs instead."
        )
    if sparse.issparse(matrix):
        members = sparse.csr_matrix(matrix, dtype=np.float64, copy=True)
    else:
        n_chunks = int(np.clip(matrix.shape[0] * matrix.shape[1] // _CHUNK_VALUES, 1, adata.n_obs))
        chunks = (take_rows(matrix, rows) for rows in np.array_split(np.arange(adata.n_obs), n_chunks))
        members = sparse.vstack([sparse.csr_matrix(chunk, dtype=np.float64) for chunk in chunks], "csr")
    if (members.data < 0).any():
        raise ValueError(
            f"obsm[{key!r}] has negative values, so it is no matrix of cells × clones. That is positive "
            "where a cell bears a clone's barcode, and zero elsewhere."
        )
    members.data = (members.data > 0).astype(np.float64)
    members.eliminate_zeros()
    return members
