"""Genes that foretell a fate."""

from __future__ import annotations

from typing import Any

import pandas as pd
from anndata import AnnData

from sc_sbm._anndata.cells import select_cells
from sc_sbm._anndata.genes import Expression
from sc_sbm._genes.counts import Counts
from sc_sbm._genes.drivers import driver_table
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call


@public_call
def driver_genes(
    adata: AnnData,
    fate: Any = None,
    *,
    times: Any = None,
    cells: Any = None,
    group: Any = None,
    layer: str | None = None,
    use_raw: bool = False,
    gene_symbols: str | None = None,
    key: str = "bridge",
    counts: str | None = None,
) -> pd.DataFrame:
    """Rank genes by how well they foretell a fate.

    Run :func:`fate_probabilities` first. Expression is correlated with the fate's probability among cells of
    the same time point (and group, and replicate), so a gene that merely rises with time does not score.
    The fates come from the same expression, so without `counts` the p-values are not valid: use them to rank.
    Cells without fates, such as those that die, are left out.

    Parameters
    ----------
    adata
        An object with a fitted bridge and fates.
    fate
        One fate or several. Default: all. A fate whose probability does not vary is left out with a warning.
    times
        The time points whose cells are used. Default: all before that of the fates.
    cells
        Use only these cells, such as the progenitors: names, row numbers or a mask.
    group
        For a fit with `group_key`, the group to ask about. Default: all, each compared within itself.
    layer
        The expression to use. Default: `X`.
    use_raw
        Take ``adata.raw`` in place of a layer.
    gene_symbols
        A column of `var` that holds the names to return. Default: `var_names`.
    key
        The name of the fit.
    counts
        The layer of raw counts, or ``"raw"`` or ``"X"``, to use in place of `layer`. They are normalised and
        logged, and each gene is tested at equal depth against fates that were read from other genes alone.

    Returns
    -------
    For each ``fate``, one row a ``gene``, best first, with:

    ``correlation``
        Pearson's r within time points.
    ``effect``
        The difference in expression between a cell sure to reach the fate and one sure not to.
    ``pvalue``, ``pvalue_adjusted``
        Two-sided, and after Benjamini and Hochberg's correction within the fate.

    ``attrs`` holds ``pvalues_valid``, and a ``note`` that says why.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.branching(1200)
    >>> sc_sbm.tl.fit_bridge(adata, "day", 2, 8)
    >>> sc_sbm.tl.fate_probabilities(adata, "cell_type")
    >>> sc_sbm.tl.driver_genes(adata, "Ery")["gene"][0].startswith("EryDriver")
    True
    """
    model = load_model(adata, key)
    if counts is None:
        expression = Expression(adata, layer, use_raw=use_raw, gene_symbols=gene_symbols)
    elif layer not in (None, counts) or (use_raw and counts != "raw"):
        raise ValueError("With `counts`, the genes are read from there. Leave out `layer` and `use_raw`.")
    else:
        expression = Counts(adata, counts, gene_symbols)
    chosen = None if cells is None else select_cells(adata, cells)
    table = driver_table(model, key, expression, fate, times, chosen, group)
    if model.group_names is not None:
        table.attrs["group"] = None if group is None else model.group_name(group)
    return table
