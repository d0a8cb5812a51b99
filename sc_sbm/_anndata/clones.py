"""Reading lineage barcodes, from a column of `obs` or a matrix in `obsm`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from sc_sbm._anndata.cells import NO_TYPE, is_among, obs_frame, spelling
from sc_sbm._anndata.embedding import row_major, take_rows
from sc_sbm._messages import listing, near_matches, warn

_NO_BARCODE = NO_TYPE | {"unassigned", "unknown", "-1", "-1.0"}
# Around the items of a list that was saved as text.
_WRAPPING = " []{}()'\""
_SEPARATORS, _ALSO_WITHIN_NAMES = ";,|+/& ", "_-:"
_CHUNK_VALUES, _COMPARED_CELLS = 2**24, 500
_DWARFING = 10


def read_clones(adata: AnnData, key: str, separator: str | None = None) -> sparse.csr_matrix:
    """Return cells × clones, with a one where a cell bears a clone's barcode."""
    if not isinstance(key, str):
        raise TypeError(
            f"`clone_key` must name a column of adata.obs or a matrix in adata.obsm, not be a "
            f"{type(key).__name__}. Put the barcodes there."
        )
    if separator is not None and not (isinstance(separator, str) and separator):
        raise ValueError(f"`separator` must be the text between two barcodes, as ';', not {separator!r}.")
    if key in list(adata.obs.columns):
        members, names = _from_column(obs_frame(adata, key)[key], separator)
    elif key in adata.obsm:
        members = _from_matrix(adata, key)
        names = list(map(str, getattr(adata.obsm[key], "columns", range(members.shape[1]))))
    else:
        raise KeyError(
            f"The clones {key!r} are neither a column of adata.obs nor in adata.obsm. "
            f"{near_matches(key, [*adata.obs.columns, *adata.obsm])}"
        )
    _warn_of_giants(members, names, key)
    return members


def _from_column(column: pd.Series, separator: str | None) -> tuple[sparse.csr_matrix, list[str]]:
    if column.dtype == object:  # Lists cannot be hashed, and sets have no fixed order.
        column = column.map(lambda cell: tuple(sorted(cell, key=str)) if _is_list(cell) else cell)
    codes, values = pd.factorize(column)
    if separator is None:
        _suggest_separator([value for value in values if isinstance(value, str)], column.name)
    places: dict[str, int] = {}
    clones = [[places.setdefault(name, len(places)) for name in _barcodes(own, separator)] for own in values]
    ends = np.cumsum([0, *map(len, clones), 0])  # The last row serves the code -1, "missing".
    by_value = sparse.csr_matrix(
        (np.ones(ends[-1]), [place for own in clones for place in own], ends), (len(ends) - 1, len(places))
    )
    return by_value[codes], list(places)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | set | frozenset | np.ndarray)


def _barcodes(value: Any, separator: str | None) -> list[str]:
    texts: Iterable[str] = map(spelling, value if isinstance(value, tuple) else [value])
    if separator is not None:
        whole = (text for text in texts if not is_among(text, _NO_BARCODE))  # "n/a" is not two barcodes
        texts = (part.strip(_WRAPPING) for text in whole for part in text.split(separator))
    return [text for text in dict.fromkeys(texts) if not is_among(text.strip(_WRAPPING), _NO_BARCODE)]


def _suggest_separator(values: list[str], key: object) -> None:
    """Warn if the values look like sets of barcodes. A prefix, as in "clone 1", always has the same place."""
    for separator in _SEPARATORS + _ALSO_WITHIN_NAMES:
        if not any(separator in value for value in values):
            continue
        split = {value: _barcodes(value, separator) for value in values}
        places: dict[str, set[tuple[int, int]]] = {}
        for parts in split.values():
            for place, part in enumerate(parts):
                places.setdefault(part, set()).add((place, len(parts)))
        for value, parts in split.items():
            recurs = separator in _SEPARATORS and any(len(places[part]) > 1 for part in parts)
            if len(parts) > 1 and (recurs or all((0, 1) in places[part] for part in parts)):
                warn(
                    f"obs[{key!r}] seems to hold several barcodes for a cell, as in {value!r}. Each "
                    "combination is taken for a clone of its own, so most sisters may be missed. If they are "
                    f"barcodes, pass `separator={separator!r}`."
                )
                return


def _from_matrix(adata: AnnData, key: str) -> sparse.csr_matrix:
    matrix = row_major(adata.obsm[key], key)
    if len(matrix.shape) != 2:
        raise ValueError(
            f"obsm[{key!r}] must be cells × clones, not of shape {matrix.shape}. Put a clone's name for "
            "each cell in a column of adata.obs instead."
        )
    if sparse.issparse(matrix):
        values = sparse.csr_matrix(matrix, dtype=np.float64)
    else:
        n_chunks = int(np.clip(matrix.shape[0] * matrix.shape[1] // _CHUNK_VALUES, 1, adata.n_obs))
        chunks = (take_rows(matrix, rows) for rows in np.array_split(np.arange(adata.n_obs), n_chunks))
        values = sparse.vstack([sparse.csr_matrix(chunk, dtype=np.float64) for chunk in chunks], "csr")
    members = (values > 0).astype(np.float64)
    is_plain = members.getnnz(axis=1).max() <= 1 and len(np.unique(values.data[values.data > 0])) <= 1
    if (is_negative := (values.data < 0).any()) or (not is_plain and _links_all(members)):
        flaw = "has negative values" if is_negative else "would make relatives of nearly all cells"
        raise ValueError(
            f"obsm[{key!r}] {flaw}, so it is no matrix of cells × clones. That is positive where a cell "
            "bears a clone's barcode, and zero elsewhere. If it holds edit characters (a column for each cut "
            "site, a number for each edit), call clones from them first, and put these in a column of obs."
        )
    return members


def _links_all(members: sparse.csr_matrix) -> bool:
    """Whether a quarter of all pairs of cells are sisters, and nearly all the others have one in common."""
    rows = np.flatnonzero(members.getnnz(axis=1))
    sample = members[rows[:: len(rows) // _COMPARED_CELLS + 1]]
    sisters = ((sample @ sample.T).toarray() > 0).astype(np.float32)
    return bool(sisters.mean() > 0.25 and (sisters @ sisters > 0).mean() > 0.9)


def _warn_of_giants(members: sparse.csr_matrix, names: list[str], key: str) -> None:
    """Warn of clones with ten times the cells of the next, or of the usual one and a tenth of all."""
    sizes, n_cells = members.getnnz(axis=0), np.count_nonzero(members.getnnz(axis=1))
    if len(ranked := np.sort(sizes[sizes > 0])) < 2:
        return
    usual = np.median(ranked[:-1])
    giants = np.flatnonzero(sizes > min(_DWARFING * ranked[-2], max(_DWARFING * usual, n_cells / _DWARFING)))
    if len(giants):
        warn(
            f"{np.count_nonzero(members[:, giants].getnnz(axis=1)):,} of the {n_cells:,} cells with a "
            f"barcode in {key!r} are of the clone{'s' * (len(giants) > 1)} "
            f"{listing(np.array(names)[giants])}, where the usual clone has {usual:g}. If such a name "
            "stands for the cells without a barcode, make it a missing value: they are taken for sisters. "
            "A true clone of this size weighs heavily in any score over cells."
        )
