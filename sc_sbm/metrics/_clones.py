"""Scores of the fates against lineage barcodes."""

from __future__ import annotations

from typing import Any

import pandas as pd
from anndata import AnnData

from sc_sbm._clones.clonal_fates import ClonalFates
from sc_sbm._clones.sisters import count_clones
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call


@public_call
def clones(
    adata: AnnData, clone_key: str, *, separator: str | None = None, group: Any = None, key: str = "bridge"
) -> pd.DataFrame:
    """Score the stored fates against what each cell's later sisters became, beside simple baselines.

    The sisters are the labelled cells of the same clone and group at the time of the fates; with `terminal`,
    those in a terminal state at any later time up to it. Cells without a barcode, sisters or fates are left
    out. A warning says if fewer than 20 clones remain.

    Parameters
    ----------
    adata
        An object with the result of :func:`sc_sbm.tl.fate_probabilities`.
    clone_key
        A column of `obs` with each cell's clone or list of barcodes, missing where it has none; or a cells ×
        clones matrix in `obsm`, dense or sparse, that is positive where a cell bears a barcode.
    separator
        The character between a cell's several barcodes in that column, such as ``";"``.
    group
        For a fit with `group_key`, score only this group. A `control`'s cells are scored in each group in
        which they have sisters, with the fates that they have there.
    key
        The name of the fit.

    Returns
    -------
    One row for each ``time`` of the earlier cells and each ``method``. ``brier`` is the squared distance
    between a cell's fates and its sisters' shares, from 0 (best) to 2. ``accuracy`` is the share of cells
    whose likeliest fate is the commonest among their sisters. ``n_cells`` and ``n_clones`` count what was
    scored, and ``attrs["n_clones"]`` the clones of all times. The methods:

    ``bridge``
        The stored fates.
    ``constant``
        The best single answer for all cells: the mean of their sisters' shares.
    ``shares``
        The fates' shares among all later cells of the group, with or without a barcode.
    ``neighbors``
        The fates of the 15 nearest of those cells.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.larry()  # doctest: +SKIP
    >>> sc_sbm.tl.fit_bridge(adata, "day")  # doctest: +SKIP
    >>> sc_sbm.tl.fate_probabilities(adata, "cell_type")  # doctest: +SKIP
    >>> sc_sbm.metrics.clones(adata, "clone")  # doctest: +SKIP
    """
    clonal = ClonalFates.of(load_model(adata, key), key, clone_key, separator, group)
    table = clonal.table()
    table.attrs["n_clones"] = count_clones(clonal.sisters)
    return table
