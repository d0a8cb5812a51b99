"""Reading gene names and expression."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from sc_sbm._anndata.cells import as_list
from sc_sbm._anndata.embedding import dense, row_major, take_rows
from sc_sbm._messages import listing, near_matches, warn

_PROBED_CELLS = 500
# Corrected or imputed values also dip below zero, but not for this share of the cells.
_NEGATIVE_IF_SCALED = 0.25


class Expression:
    """`X`, one layer or `raw`, read by rows."""

    def __init__(self, adata: AnnData, layer: str | None, *, use_raw: bool = False) -> None:
        if use_raw and layer is not None:
            raise ValueError("adata.raw has no layers. Give either `layer` or `use_raw`.")
        if use_raw and adata.raw is None:
            raise ValueError("`use_raw=True`, but adata.raw is None. Leave it out, or name a `layer`.")
        if layer is not None and layer not in adata.layers:
            layers = [name for name in adata.layers if name is not None]
            raise KeyError(f"The layer {layer!r} is not in adata.layers. {near_matches(layer, layers)}")
        source, self._owner = (adata.raw, "adata.raw") if use_raw else (adata, "adata")
        matrix = source.X if layer is None else adata.layers[layer]
        if matrix is None or not source.n_vars:
            raise ValueError("This needs gene expression, and adata.X holds none. Name a `layer` that does.")
        self.name = f"{self._owner}.X" if layer is None else f"adata.layers[{layer!r}]"
        self._matrix = row_major(matrix, self.name)
        self.genes = np.asarray(source.var_names, dtype=object)
        self._raw_genes = () if use_raw else raw_genes(adata)

    def take(self, rows: np.ndarray, columns: np.ndarray | None = None) -> Any:
        """Read some cells as float64, dense or sparse as they are stored."""
        block = take_rows(self._matrix, rows)
        block = sparse.csr_matrix(block) if sparse.issparse(block) else block
        block = (block if columns is None else block[:, columns]).astype(np.float64)
        if not np.isfinite(block.data if sparse.issparse(block) else block).all():
            raise ValueError(f"{self.name} holds NaN or inf. Fill those in, or name another `layer`.")
        return block

    def is_scaled(self, columns: np.ndarray) -> bool:
        """Whether some genes look centred on their mean, as after ``sc.pp.scale``."""
        n_cells = self._matrix.shape[0]
        values = self.take(np.arange(0, n_cells, max(n_cells // _PROBED_CELLS, 1)), columns)
        return bool((dense(values) < 0).mean() > _NEGATIVE_IF_SCALED)

    def chunks(self, rows: np.ndarray) -> list[slice]:
        """Split rows into pieces that are small even when dense."""
        size = max(2**23 // len(self.genes), 1)
        return [slice(first, first + size) for first in range(0, len(rows), size)]

    def find(self, genes: Any, *, partly: bool = False) -> np.ndarray:
        """Return the columns of genes, in either species' letter case; with `partly`, some may be absent."""
        wanted = [str(gene) for gene in as_list(genes)]
        if not wanted:
            raise ValueError("The list of genes is empty.")
        if wanted == self.genes.tolist():
            return np.arange(len(wanted))
        exact: dict[str, list[int]] = {}
        folded: dict[str, list[int]] = {}
        for column, name in enumerate(self.genes):
            exact.setdefault(name, []).append(column)
            folded.setdefault(name.casefold(), []).append(column)
        matches = {gene: exact.get(gene) or folded.get(gene.casefold(), []) for gene in wanted}
        if ambiguous := [gene for gene, columns in matches.items() if len(columns) > 1]:
            raise ValueError(
                f"Several genes of adata match {listing(ambiguous)}. Give the exact letter case, or call "
                "adata.var_names_make_unique()."
            )
        absent = [gene for gene, columns in matches.items() if not columns]
        if absent:
            self._report(absent, len(matches), fatal=not partly or len(absent) == len(matches))
        return np.array(list(dict.fromkeys(columns[0] for columns in matches.values() if columns)))

    def _report(self, absent: list[str], n_wanted: int, *, fatal: bool) -> None:
        in_raw = among(absent, self._raw_genes)
        hint = f" adata.raw has {listing(in_raw, 4)}: pass `use_raw=True`." if in_raw else ""
        if fatal:
            hint = hint or f" {near_matches(absent[0], self.genes)}"
            raise KeyError(f"Not in {self._owner}.var_names: {listing(absent)}.{hint}")
        warn(
            f"{len(absent)} of {n_wanted} genes are not in {self._owner}.var_names and are left out: "
            f"{listing(absent)}.{hint}"
        )


def raw_genes(adata: AnnData) -> Sequence[str]:
    """Return the genes of `raw`, if there is one."""
    return () if adata.raw is None else adata.raw.var_names


def among(wanted: Sequence[str], genes: Sequence[str]) -> list[str]:
    """Return those of `wanted` that are among `genes`, in any letter case."""
    folded = {str(gene).casefold() for gene in genes}
    return [gene for gene in wanted if gene.casefold() in folded]
