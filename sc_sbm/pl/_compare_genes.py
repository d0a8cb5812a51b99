"""The genes that a condition changes on the way to each fate."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from sc_sbm import _checks
from sc_sbm._model.storage import load_model
from sc_sbm._statistics.significance import LEVEL
from sc_sbm.pl._canvas import Drawn, Panels, canvas, label_axes, plain
from sc_sbm.pl._clock import mark_times
from sc_sbm.pl._tables import check_table


def compare_genes(
    adata: AnnData,
    table: pd.DataFrame,
    *,
    n_genes: int = 12,
    ax: Panels = None,
    show: bool | None = None,
    key: str = "bridge",
) -> Drawn:
    """Draw the genes that differ from the reference, day by day, with a panel a condition and fate.

    A dot marks an adjusted p-value under 0.05. Only genes with one are drawn, the earliest first. Grey is a
    day without a test.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    table
        The result of :func:`sc_sbm.tl.compare_genes`, or some of its rows.
    n_genes
        The most genes in a panel: those with the lowest p-values.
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
    times, n_genes = load_model(adata, key).study.times, _checks.count(n_genes, "n_genes")
    check_table(
        table, ["condition", "fate", "time", "gene", "difference", "pvalue_adjusted"], "tl.compare_genes"
    )
    days, parts = np.unique(table["time"]), table.groupby(["condition", "fate"], sort=False, observed=True)
    grids = [_grids(own, days, n_genes) for _, own in parts]
    largest = max(np.nanmax(np.abs(values.to_numpy()), initial=0) for values, _ in grids) or 1.0
    colors = ScalarMappable(norm := Normalize(-largest, largest), "RdBu_r")
    size = 2.4 + 0.3 * len(days), 1.2 + 0.2 * max(7, *(len(values) for values, _ in grids))
    with canvas(ax, len(grids), size) as page:
        for panel, ((condition, fate), _), (values, differs) in zip(page.axes, parts, grids, strict=True):
            if len(values):
                panel.set_facecolor("lightgray")
                panel.imshow(values, colors.cmap, norm, aspect="auto", interpolation="nearest")
                x, y = np.nonzero(differs.T)
                panel.scatter(x, y, s=22, color="black", edgecolors="white")
            else:
                panel.text(
                    0.5,
                    0.5,
                    "No gene was\nfound to differ",
                    ha="center",
                    va="center",
                    transform=panel.transAxes,
                )
            panel.set_yticks(
                range(len(values)), map(plain, values.index), fontsize="small", fontstyle="italic"
            )
            mark_times(panel.xaxis, times, days, np.arange(len(days)), 20 + 3 * len(days))
            panel.set_xlim(-0.5, len(days) - 0.5)
            label_axes(panel, times.key, "Gene", f"{condition}, bound for {fate}")
        page.colorbar(
            colors,
            f"Difference from {table.attrs.get('reference', 'the reference')}\n• adjusted p < {LEVEL}",
        )
    return page.finish(show)


def _grids(table: pd.DataFrame, days: np.ndarray, n_genes: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the clearest genes' differences by day, and which of these are significant."""
    table = table.sort_values("pvalue_adjusted", kind="stable").drop_duplicates(["gene", "time"])
    found = table[table["pvalue_adjusted"] < LEVEL]
    onsets = found.groupby("gene", sort=False, observed=True)["time"].min().iloc[:n_genes]
    genes = onsets.sort_values(kind="stable").index
    values, pvalues = (
        table.pivot(index="gene", columns="time", values=name).reindex(index=genes, columns=days)
        for name in ("difference", "pvalue_adjusted")
    )
    return values, pvalues.to_numpy() < LEVEL
