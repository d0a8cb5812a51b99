"""Reading expression, and telling what kind of values it holds."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from sc_sbm._anndata.embedding import dense, row_major, take_rows
from sc_sbm._anndata.gene_names import GeneNames
from sc_sbm._messages import near_matches, warn

_PROBED_CELLS = 500
# Corrected or imputed values also dip below zero, but not for this share of the cells.
_NEGATIVE_IF_SCALED = 0.25
# Fewer whole numbers are levels, such as off and on.
_LEVELS_IF_COUNTS = 4
_LARGEST_LOGGED = 50


class Expression:
    """`X`, one layer or `raw`, read by rows."""

    def __init__(
        self,
        adata: AnnData,
        layer: str | None,
        *,
        use_raw: bool = False,
        gene_symbols: str | None = None,
        owner: str = "adata",
    ) -> None:
        if use_raw and layer is not None:
            raise ValueError(f"{owner}.raw has no layers. Give either `layer` or `use_raw`.")
        if use_raw and adata.raw is None:
            raise ValueError(f"`use_raw=True`, but {owner}.raw is None. Leave it out, or name a `layer`.")
        if layer is not None and layer not in adata.layers:
            raise KeyError(
                f"The layer {layer!r} is not in {owner}.layers. {near_matches(layer, _layers(adata))}"
            )
        source = adata.raw if use_raw else adata
        matrix = source.X if layer is None else adata.layers[layer]
        if matrix is None or not source.n_vars:
            raise ValueError(
                f"This needs gene expression, and {owner}.X holds none. Name a `layer` that does."
            )
        self.name = f"{owner}{'.raw' * use_raw}.X" if layer is None else f"{owner}.layers[{layer!r}]"
        self._adata, self._layer, self._matrix = adata, layer, row_major(matrix, self.name)
        self.genes = GeneNames(adata, gene_symbols, use_raw=use_raw, owner=owner)
        self.n_cells, self.n_genes = adata.n_obs, source.n_vars

    def take(self, rows: np.ndarray, columns: np.ndarray | None = None) -> Any:
        """Read some cells as float64, dense or sparse as they are stored."""
        block = take_rows(self._matrix, rows)
        block = sparse.csr_matrix(block) if sparse.issparse(block) else block
        block = (block if columns is None else block[:, columns]).astype(np.float64)
        if not np.isfinite(block.data if sparse.issparse(block) else block).all():
            raise ValueError(f"{self.name} holds NaN or inf. Fill those in, or name another `layer`.")
        return block

    def read(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Read a few genes of some cells into an array."""
        return np.vstack([dense(self.take(rows[part], columns)) for part in self.chunks(rows)])

    def moments(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each gene's mean and unbiased variance in some cells; 0 where only rounding varies."""
        sums, squares = np.zeros((2, self.n_genes))
        for part in self.chunks(rows):
            block = self.take(rows[part])
            sums += np.asarray(block.sum(axis=0)).ravel()
            squares += np.asarray(squared(block).sum(axis=0)).ravel()
        about = squares - sums**2 / len(rows)
        return sums / len(rows), np.where(about > 1e-12 * squares, about, 0) / max(len(rows) - 1, 1)

    def chunks(self, rows: np.ndarray) -> list[slice]:
        """Split rows into pieces that are small even when dense."""
        size = max(2**23 // self.n_genes, 1)
        return [slice(first, first + size) for first in range(0, len(rows), size)]

    def is_scaled(self, columns: np.ndarray) -> bool:
        """Whether some genes look centred on their mean, as after ``sc.pp.scale``."""
        n_cells = self._matrix.shape[0]
        values = self.take(np.arange(0, n_cells, max(n_cells // _PROBED_CELLS, 1)), columns)
        return bool((dense(values) < 0).mean() > _NEGATIVE_IF_SCALED)

    @property
    def is_counts(self) -> bool:
        """Whether the values look like raw counts."""
        return _is_counts(self._probed)

    @property
    def is_logged(self) -> bool:
        """Whether the values look like logarithms of normalised counts, or like qPCR's cycles."""
        return _is_logged(self._probed)

    def warn_if_counts(self, harm: str, *, even_if_named: bool = False) -> None:
        """Warn of raw counts, and of their `harm`. Whoever names a layer is taken to know what it holds."""
        if (self._layer is None or even_if_named) and self.is_counts:
            warn(f"{self.name} looks like counts, not log-normalised values, so {harm}. {self.mend()}")

    def warn_unless_logged(self, columns: np.ndarray, harm: str) -> None:
        """Warn of counts, and of values that are scaled or were never logged."""
        if self.is_counts:
            self.warn_if_counts(harm, even_if_named=True)
        elif self.is_scaled(columns):
            warn(f"{self.name} looks scaled, not like log-normalised values, so {harm}. {self.mend()}")
        elif (largest := self._probed.max(initial=0)) > _LARGEST_LOGGED:
            mend = self.mend("Run sc.pp.log1p first.")
            warn(f"{self.name} reaches {largest:.0f}, too high for log-normalised values, so {harm}. {mend}")

    def mend(self, otherwise: str = "Keep log-normalised values in a layer, and name it as `layer`.") -> str:
        """Write a sentence on where the object seems to hold log-normalised values."""
        adata, layers = self._adata, sorted(_layers(self._adata), key=lambda name: "log" not in name.lower())
        others = [("adata.X", adata.X, "leave out `layer` and `use_raw`")]
        others += [
            (f"adata.layers[{name!r}]", adata.layers[name], f"pass `layer={name!r}`") for name in layers
        ]
        if adata.raw is not None:
            others.append(("adata.raw.X", adata.raw.X, "pass `use_raw=True`"))
        for name, matrix, how in others:
            if name != self.name and matrix is not None and _is_logged(_probe(matrix)):
                return f"{name} looks right: {how}."
        return "Run sc.pp.normalize_total and sc.pp.log1p first." if self.is_counts else otherwise

    @cached_property
    def _probed(self) -> np.ndarray:
        return _probe(self._matrix)


def squared(block: Any) -> Any:
    """Square each value of a block, dense or sparse."""
    return block.power(2) if sparse.issparse(block) else np.square(block)


def _layers(adata: AnnData) -> list[str]:
    return [name for name in adata.layers if name is not None]


def _probe(matrix: Any) -> np.ndarray:
    """Return the finite values but 0 of the first cells, which a file gives in one read."""
    block = matrix[: min(_PROBED_CELLS, max(2**22 // max(matrix.shape[1], 1), 1))]
    block = block.compute() if hasattr(block, "dask") else block
    values = block.tocsr().data if sparse.issparse(block) else np.asarray(block)
    return values[np.isfinite(values) & (values != 0)] if values.dtype.kind in "fiu" else np.empty(0)


def _is_counts(values: np.ndarray) -> bool:
    return (
        bool((values > 0).all() and (values % 1 == 0).all()) and len(np.unique(values)) >= _LEVELS_IF_COUNTS
    )


def _is_logged(values: np.ndarray) -> bool:
    if not len(values) or (values % 1 == 0).all():
        return False
    return bool(values.max() <= _LARGEST_LOGGED and (values < 0).mean() <= _NEGATIVE_IF_SCALED)
