"""Scores over a grid of ε."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.artist import Artist

from sc_sbm._anndata.entry import read_result
from sc_sbm._model.storage import load_model
from sc_sbm._statistics.trials import is_flat, mean_scores, score_name
from sc_sbm.pl._canvas import Drawn, Panels, canvas, label_axes
from sc_sbm.pl._clock import time_name
from sc_sbm.pl._coloring import read_coloring
from sc_sbm.pl._palette import ACCENT

_SCORE_NAMES = {"brier": "Brier score", "energy_distance": "Energy distance"}


def epsilon(adata: AnnData, *, ax: Panels = None, show: bool | None = None, key: str = "bridge") -> Drawn:
    """Draw the scores of :func:`sc_sbm.tl.select_epsilon`: each time's, their mean, and the best ε.

    A band covers the values that score alike, and the title says if the curve is too flat to choose.

    Parameters
    ----------
    adata
        An object with the result of :func:`sc_sbm.tl.select_epsilon`.
    ax
        The Axes to draw on. Default: a new figure.
    show
        Show the figure. Default: only if `ax` is not given.
    key
        The name of the fit.

    Returns
    -------
    The Axes, unless the figure is shown.
    """
    table = pd.DataFrame(read_result(adata, key, "epsilon_scores", "select_epsilon"))
    model, means = load_model(adata, key), mean_scores(table)
    score, by_clones = score_name(table), "n_cells" in table
    tied = np.unique(table["epsilon"][table["tied" if "tied" in table else "best"]]).tolist()
    best, missed = table.loc[table["best"], "epsilon"].iloc[0], table[~table["converged"]]
    by_time, coloring = table.groupby("time"), read_coloring(model, None, np.arange(0))
    with canvas(ax, size=(4.6, 3.6)) as page:
        (panel,) = page.axes
        marks: dict[str, Artist] = {}
        for time, own in by_time:
            name, color = time_name(model.study.times, time), coloring.rgba(np.array([time]))[0]
            (marks[f"{'Cells of' if by_clones else 'Without'} {name}"],) = panel.plot(
                own["epsilon"], own[score], ".-", color=color, linewidth=1.2
            )
        if len(by_time) > 1:
            (marks["Mean"],) = panel.plot(means.index, means, "o-", color="0.1", linewidth=2.2, markersize=5)
        (marks[f"Best: ε = {best:g}"],) = panel.plot(best, means[best], "*", color=ACCENT, markersize=14)
        if len(missed):
            (marks["Not converged"],) = panel.plot(
                missed["epsilon"], missed[score], "x", color="0.1", markersize=8
            )
        if len(tied) > 1:
            marks["Score alike"] = panel.axvspan(tied[0], tied[-1], color="0.92", linewidth=0, zorder=0)
        panel.set_xscale("log")
        if len(means) <= 9:
            panel.set_xticks(means.index, [f"{float(f'{value:.2g}'):g}" for value in means.index])
            panel.minorticks_off()
        judges = "clones" if by_clones else "held-out days"
        title = f"Flat: {judges} cannot choose ε" if is_flat(tied) else f"ε by {judges}"
        label_axes(panel, "ε", f"{_SCORE_NAMES[score]} (lower is better)", title)
        page.legend(list(marks.values()), list(marks))
    return page.finish(show)
