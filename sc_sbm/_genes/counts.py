"""Raw counts, read as log-normalised values."""

from __future__ import annotations

from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from sc_sbm._anndata.genes import Expression


class Counts(Expression):
    """The argument `counts`: a layer, "raw" or "X". Cells are scaled to a common depth, and logged."""

    def __init__(self, adata: AnnData, counts: str, gene_symbols: str | None = None) -> None:
        if not isinstance(counts, str):
            raise TypeError(f"`counts` must name a layer, 'raw' or 'X', not be a {type(counts).__name__}.")
        layer = counts if counts in adata.layers or counts not in ("raw", "X") else None
        use_raw = layer is None and counts == "raw"
        if use_raw and adata.raw is None:
            raise ValueError("`counts='raw'`, but adata.raw is None. Name the layer that holds the counts.")
        super().__init__(adata, layer, use_raw=use_raw, gene_symbols=gene_symbols)
        spread = np.arange(0, adata.n_obs, max(adata.n_obs // 500, 1))
        self._depth = float(np.median(self.depths(spread)))

    def depths(self, rows: np.ndarray) -> np.ndarray:
        """Return the molecules of some cells; at least 1."""
        return np.concatenate([_sums(self._whole(rows[part])) for part in self.chunks(rows)])

    def take(self, rows: np.ndarray, columns: np.ndarray | None = None) -> Any:
        """Read some cells as ``sc.pp.normalize_total`` and ``sc.pp.log1p`` would leave them."""
        block = self._whole(rows)
        factors, block = self._depth / _sums(block), block if columns is None else block[:, columns]
        if sparse.issparse(block):
            return (sparse.diags(factors) @ block).log1p()
        return np.log1p(factors[:, None] * block)

    def _whole(self, rows: np.ndarray) -> Any:
        block = super().take(rows)
        values = block.data if sparse.issparse(block) else block
        if (values < 0).any() or (values != values.round()).any():
            raise ValueError(
                f"{self.name} holds values that are negative or not whole, so they are no raw counts. Name "
                "the layer of the molecules' counts as `counts`."
            )
        return block


def _sums(block: Any) -> np.ndarray:
    return np.asarray(block.sum(axis=1)).ravel().clip(min=1)
