"""The genes that best foretell each fate."""

from __future__ import annotations

from typing import Any

import pandas as pd
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._anndata.entry import read_entry
from sc_sbm._anndata.gene_names import symbols_by_name
from sc_sbm._model.storage import load_model
from sc_sbm.pl._canvas import Drawn, Panels, canvas, label_axes, plain
from sc_sbm.pl._palette import fate_colors
from sc_sbm.pl._tables import check_table


def driver_genes(
    adata: AnnData,
    table: pd.DataFrame,
    *,
    n_genes: int = 10,
    group: Any = None,
    gene_symbols: str | None = None,
    ax: Panels = None,
    show: bool | None = None,
    key: str = "bridge",
) -> Drawn:
    """Draw the genes that correlate most with each fate, with a panel a fate.

    Parameters
    ----------
    adata
        An object with fates.
    table
        The result of :func:`sc_sbm.tl.driver_genes`, or some of its rows.
    n_genes
        The number of genes for each fate.
    group
        For a fit with `group_key`, the group that `table` was made for, to name in the titles.
    gene_symbols
        A column of `var` that holds the names to show for the table's `var_names`.
    ax
        One Axes for each panel. Default: a new figure.
    show
        Show the figure. Default: only if `ax` is not given.
    key
        The name of the fit.

    Returns
    -------
    The Axes, or an array of them for several panels, unless the figure is shown.
    """
    read_entry(adata, key)
    check_table(table, ["fate", "gene", "correlation"], "tl.driver_genes")
    if group is not None:
        own = load_model(adata, key).group_name(group)
        if table.attrs.get("group", own) != own:
            raise ValueError(
                f"`table` was not made for the group {own!r}. Pass that of sc_sbm.tl.driver_genes(adata, "
                f"group={group!r})."
            )
    n_genes, names = _checks.count(n_genes, "n_genes"), table["fate"].unique().tolist()
    best = [table[table["fate"] == name].nlargest(n_genes, "correlation") for name in names]
    if gene_symbols is not None:
        symbols = symbols_by_name(adata, gene_symbols)
        best = [genes.assign(gene=[symbols.get(gene, gene) for gene in genes["gene"]]) for genes in best]
    colors, scores = fate_colors(adata, key, names), pd.concat(best)["correlation"]
    with canvas(ax, len(names), (3.1, 1.0 + 0.2 * max(map(len, best)))) as page:
        for panel, name, genes, color in zip(page.axes, names, best, colors, strict=True):
            panel.barh(range(len(genes)), genes["correlation"], 0.7, color=color)
            panel.set_yticks(
                range(len(genes)), map(plain, genes["gene"]), fontsize="small", fontstyle="italic"
            )
            panel.set(
                ylim=(len(genes) - 0.4, -0.6),
                xlim=(1.05 * min(scores.min(), 0), 1.05 * max(scores.max(), 0.01)),
            )
            label_axes(
                panel, "Correlation with the fate", "Gene", f"{name}, {group}" if group is not None else name
            )
    return page.finish(show)
