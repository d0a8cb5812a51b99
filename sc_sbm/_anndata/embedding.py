"""The one reader of embeddings: dense, sparse, tabular, backed or lazy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from sc_sbm._messages import near_matches

_BLOCK_FLOATS = 2**21


@dataclass(frozen=True)
class Embedding:
    """The leading columns of one matrix of an AnnData, read only as far as they are needed."""

    key: str
    matrix: Any
    n_dims: int

    @property
    def lazy(self) -> bool:
        """Whether the matrix is a Dask array, and results for all cells should be too."""
        return hasattr(self.matrix, "dask")

    @property
    def dtype(self) -> type:
        """The type of positions: the smallest float that holds the user's values."""
        return np.float32 if np.result_type(self.matrix.dtype, np.float32) == np.float32 else np.float64

    @property
    def block_size(self) -> int:
        """Rows a block. Random draws are seeded by block, so this must not depend on how data is stored."""
        return max(_BLOCK_FLOATS // self.n_dims, 256)

    @cached_property
    def finite(self) -> np.ndarray:
        """For each cell, whether it is free of NaN and inf."""
        if self.lazy:
            blocks = self.matrix[:, : self.n_dims].rechunk({1: -1})
            return blocks.map_blocks(_finite_rows, drop_axis=1, meta=np.empty(0, bool)).compute()
        size = self.block_size
        starts = range(0, max(self.matrix.shape[0], 1), size)
        return np.concatenate([_finite_rows(self.block(first, first + size)) for first in starts])

    def block(self, first: int, last: int) -> np.ndarray:
        """Read consecutive rows; the result may be a view of the user's data."""
        return dense(self.matrix[first:last][:, : self.n_dims]).astype(self.dtype, copy=False)

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Read any rows."""
        matrix = (
            self.matrix[:, : self.n_dims] if self.lazy or isinstance(self.matrix, np.ndarray) else self.matrix
        )
        return np.ascontiguousarray(dense(take_rows(matrix, rows)[:, : self.n_dims]), dtype=self.dtype)


def find_key(adata: AnnData, name: str) -> str | None:
    """Find "umap" or the like in `obsm`, with or without "X_", and as R's converters spell it: "UMAP"."""
    spellings = (f"X_{name}", name, name.removeprefix("X_"))
    exact = (key for key in spellings if key in adata.obsm)
    folded = (key for one in spellings for key in sorted(adata.obsm) if key.casefold() == one.casefold())
    return next(exact, None) or next(folded, None)


def plain_name(key: str) -> str:
    """Say which kind of embedding a key stands for: "pca" for each spelling that `find_key` takes."""
    return key.casefold().removeprefix("x_")


def read_embedding(adata: AnnData, use_rep: str | None, most_columns: int | None) -> Embedding:
    """Find an embedding, and check its form; values are checked where cells are used."""
    if use_rep is None:
        use_rep = find_key(adata, "pca")
        if use_rep is None:
            raise KeyError(
                "adata.obsm has no PCA ('X_pca' or 'pca', in any letter case). Run sc.pp.pca(adata) first, "
                f"or name another embedding with `use_rep`. {near_matches('X_pca', adata.obsm)}"
            )
    if not isinstance(use_rep, str):
        raise TypeError(
            f"`use_rep` must be a key of adata.obsm, not {type(use_rep).__name__}. Put the matrix there."
        )
    if use_rep == "X" and (adata.X is not None or "X" not in adata.obsm):
        if adata.X is None:
            raise ValueError("`use_rep='X'`, but adata.X is None. Name a key of adata.obsm.")
        matrix = adata.X
    elif use_rep in adata.obsm:
        matrix = adata.obsm[use_rep]
    else:
        raise KeyError(f"The embedding {use_rep!r} is not in adata.obsm. {near_matches(use_rep, adata.obsm)}")
    matrix = row_major(matrix, use_rep)
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if len(matrix.shape) != 2 or not matrix.shape[1]:
        raise ValueError(
            f"The embedding {use_rep!r} must be cells × dimensions, not of shape {matrix.shape}."
        )
    return Embedding(use_rep, matrix, min(matrix.shape[1], most_columns or matrix.shape[1]))


def row_major(matrix: Any, name: str) -> Any:
    """Return a numeric matrix in a form whose rows are cheap to read."""
    if hasattr(matrix, "columns"):
        frame = matrix if isinstance(matrix, pd.DataFrame) else matrix.to_memory()
        plain = all(isinstance(dtype, np.dtype) or dtype.kind not in "fiub" for dtype in frame.dtypes)
        matrix = frame.to_numpy() if plain else frame.to_numpy(dtype=np.float64, na_value=np.nan)
    elif sparse.issparse(matrix):
        matrix = sparse.csr_matrix(matrix)
    elif isinstance(matrix, np.ndarray):
        matrix = np.asarray(matrix)
    elif type(matrix).__module__.startswith("zarr"):
        matrix = dask_array().from_zarr(matrix)
    elif getattr(matrix, "format", None) in ("csr", "csc") and hasattr(matrix, "to_memory"):
        matrix = sparse.csr_matrix(matrix.to_memory())
    if getattr(getattr(matrix, "dtype", None), "kind", "O") not in "fiub":
        raise TypeError(f"{name!r} must hold real numbers only. Drop or convert its other columns.")
    return matrix


def take_rows(matrix: Any, rows: np.ndarray) -> Any:
    """Read rows into memory, dense or sparse as they are stored."""
    if isinstance(matrix, np.ndarray) or sparse.issparse(matrix):
        return matrix[rows]
    # Files want their rows in order, and once each.
    distinct, order = np.unique(rows, return_inverse=True)
    block = matrix[distinct]
    return (block.compute() if hasattr(block, "dask") else block)[order]


def dense(block: Any) -> np.ndarray:
    """Turn a small block into an array."""
    block = block.compute() if hasattr(block, "dask") else block
    return block.toarray() if sparse.issparse(block) else np.asarray(block)


def _finite_rows(block: Any) -> np.ndarray:
    finite = np.isfinite(dense(block))
    return np.ones(len(finite), dtype=bool) if finite.all() else finite.all(axis=1)


def dask_array() -> Any:
    """Import ``dask.array``, which is optional."""
    try:
        import dask.array
    except ImportError as error:
        raise ImportError("An embedding in zarr is read through Dask: pip install 'dask[array]'.") from error
    return dask.array
