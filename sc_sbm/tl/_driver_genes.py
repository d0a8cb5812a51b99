"""Genes that foretell a fate."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse, stats

from sc_sbm._anndata.cells import as_list, select_cells
from sc_sbm._anndata.embedding import take_rows
from sc_sbm._anndata.genes import Expression
from sc_sbm._flow.stored_fates import find_fates, read_fates
from sc_sbm._messages import progress_bar
from sc_sbm._model.storage import load_model


def driver_genes(
    adata: AnnData,
    fate: Any = None,
    *,
    times: Any = None,
    cells: Any = None,
    layer: str | None = None,
    use_raw: bool = False,
    key: str = "bridge",
) -> pd.DataFrame:
    """Rank genes by how well they foretell a fate.

    Run :func:`fate_probabilities` first. Expression is correlated with the fate's probability among cells of
    the same time point (and the same `group_key`), so a gene that merely rises with time does not score.
    The fates come from the same expression, so the p-values are optimistic: use them to rank.

    Parameters
    ----------
    adata
        An object with a fitted bridge and fates.
    fate
        One fate or several. Default: all.
    times
        The time points whose cells are used. Default: all in the bridge but the last.
    cells
        Use only these cells, such as the progenitors: names, row numbers or a mask.
    layer
        The expression to use. Default: `X`.
    use_raw
        Take ``adata.raw`` in place of a layer.
    key
        The name of the fit.

    Returns
    -------
    For each ``fate``, one row a ``gene``, best first, with:

    ``correlation``
        Pearson's r within time points.
    ``effect``
        The difference in expression between a cell sure to reach the fate and one sure not to.
    ``pvalue``, ``pvalue_adjusted``
        Two-sided, and after Benjamini and Hochberg's correction within the fate.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.branching(1200)
    >>> sc_sbm.tl.fit_bridge(adata, "day", 2, 8)
    >>> sc_sbm.tl.fate_probabilities(adata, "cell_type")
    >>> sc_sbm.tl.driver_genes(adata, "Ery")["gene"][0].startswith("EryDriver")
    True
    """
    model, expression = load_model(adata, key), Expression(adata, layer, use_raw=use_raw)
    probabilities, names = read_fates(adata, key)
    chosen = find_fates(fate, names)
    points = model.snapshots[model.snapshots < model.t1]
    if times is not None:
        points = np.unique([model.snapshot(time, "times", model.t0) for time in as_list(times)])
    strata, _ = model.study.tasks(points, None if cells is None else select_cells(adata, cells))
    rows = np.flatnonzero(strata >= 0)
    fates = take_rows(probabilities, rows)[:, chosen]
    known = np.isfinite(fates).all(axis=1)
    rows, fates = rows[known], fates[known]
    strata = np.unique(strata[rows], return_inverse=True)[1]
    sizes = np.bincount(strata)
    freedom = len(rows) - len(sizes) - 1
    if freedom < 1:
        raise ValueError(f"Only {len(rows)} of the chosen cells have fates. Widen `cells` or `times`.")

    members = sparse.csc_matrix((np.ones(len(rows)), (strata, np.arange(len(rows)))))
    fates = fates - (members @ fates / sizes[:, None])[strata]
    products, gene_squares = _moments(expression, rows, fates, members)
    fate_squares = np.square(fates).sum(axis=0)
    tables = []
    for name, product, fate_square in zip(names[chosen], products, fate_squares, strict=True):
        varies = (gene_squares > 0) & (fate_square > 1e-20)
        r = np.divide(
            product, np.sqrt(gene_squares * fate_square), out=np.zeros(len(varies)), where=varies
        ).clip(-1, 1)
        p = 2 * stats.t.sf(np.abs(r) * np.sqrt(freedom / np.maximum(1 - r**2, 1e-300)), freedom)
        effect = np.where(varies, product, 0) / (fate_square or 1)
        table = {"fate": name, "gene": expression.genes, "correlation": r, "effect": effect, "pvalue": p}
        table["pvalue_adjusted"] = stats.false_discovery_control(p)
        tables.append(pd.DataFrame(table).sort_values("correlation", ascending=False, kind="stable"))
    return pd.concat(tables, ignore_index=True)


def _moments(
    expression: Expression, rows: np.ndarray, fates: np.ndarray, members: sparse.csc_matrix
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of fate × gene, and each gene's sum of squares about its strata's means."""
    n_genes = len(expression.genes)
    products, squares = np.zeros((fates.shape[1], n_genes)), np.zeros(n_genes)
    sums = np.zeros((members.shape[0], n_genes))
    for part in progress_bar(expression.chunks(rows), "Driver genes"):
        block = expression.take(rows[part])
        products += fates[part].T @ block
        totals = members[:, part] @ block
        sums += totals.toarray() if sparse.issparse(totals) else totals
        squares += np.asarray((block.power(2) if sparse.issparse(block) else block**2).sum(axis=0)).ravel()
    within = squares - (sums**2 / np.asarray(members.sum(axis=1))).sum(axis=0)
    return products, np.where(within > 1e-12 * squares, within, 0)
