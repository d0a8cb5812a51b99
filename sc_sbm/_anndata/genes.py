"""Reading gene names and expression."""

from __future__ import annotations

from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from sc_sbm._anndata.cells import as_list
from sc_sbm._anndata.embedding import row_major, take_rows
from sc_sbm._messages import listing, near_matches, warn


class Expression:
    """`X` or one layer, read by rows."""

    def __init__(self, adata: AnnData, layer: str | None) -> None:
        if layer is not None and layer not in adata.layers:
            layers = [name for name in adata.layers if name is not None]
            raise KeyError(f"The layer {layer!r} is not in adata.layers. {near_matches(layer, layers)}")
        matrix = adata.X if layer is None else adata.layers[layer]
        if matrix is None or not adata.n_vars:
            raise ValueError("This needs gene expression, and adata.X holds none. Name a `layer` that does.")
        self._name = "adata.X" if layer is None else f"adata.layers[{layer!r}]"
        self._matrix = row_major(matrix, self._name)
        self.genes = np.asarray(adata.var_names, dtype=object)

    def take(self, rows: np.ndarray, columns: np.ndarray | None = None) -> Any:
        """Read some cells as float64, dense or sparse as they are stored."""
        block = take_rows(self._matrix, rows)
        block = sparse.csr_matrix(block) if sparse.issparse(block) else block
        block = (block if columns is None else block[:, columns]).astype(np.float64)
        if not np.isfinite(block.data if sparse.issparse(block) else block).all():
            raise ValueError(f"{self._name} holds NaN or inf. Fill those in, or name another `layer`.")
        return block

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
        if absent and (not partly or len(absent) == len(matches)):
            raise KeyError(
                f"Not in adata.var_names: {listing(absent)}. {near_matches(absent[0], self.genes)}"
            )
        if absent:
            warn(
                f"{len(absent)} of {len(matches)} genes are not in adata.var_names and are left out: "
                f"{listing(absent)}."
            )
        return np.array(list(dict.fromkeys(columns[0] for columns in matches.values() if columns)))
