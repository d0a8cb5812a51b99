"""Held-out scores over a grid of ε."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData

from sc_sbm._anndata.entry import read_result
from sc_sbm._model.storage import load_model
from sc_sbm.pl._canvas import Drawn, Panels, canvas, label_axes
from sc_sbm.pl._clock import time_name
from sc_sbm.pl._coloring import read_coloring
from sc_sbm.pl._palette import ACCENT


def epsilon(adata: AnnData, *, ax: Panels = None, show: bool | None = None, key: str = "bridge") -> Drawn:
    """Draw the scores of :func:`sc_sbm.tl.select_epsilon`: each left-out time, their mean, and the best ε.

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
    model, means = load_model(adata, key), table.groupby("epsilon")["energy_distance"].mean()
    best, missed = table.loc[table["best"], "epsilon"].iloc[0], table[~table["converged"]]
    by_time, coloring = table.groupby("time"), read_coloring(model, None, np.arange(0))
    with canvas(ax, size=(4.6, 3.6)) as page:
        (panel,) = page.axes
        marks = {}
        for time, own in by_time:
            name, color = time_name(model.study.times, time), coloring.rgba(np.array([time]))[0]
            (marks[f"Without {name}"],) = panel.plot(
                own["epsilon"], own["energy_distance"], ".-", color=color, linewidth=1.2
            )
        if len(by_time) > 1:
            (marks["Mean"],) = panel.plot(means.index, means, "o-", color="0.1", linewidth=2.2, markersize=5)
        (marks[f"Best: ε = {best:g}"],) = panel.plot(best, means[best], "*", color=ACCENT, markersize=14)
        if len(missed):
            (marks["Not converged"],) = panel.plot(
                missed["epsilon"], missed["energy_distance"], "x", color="0.1", markersize=8
            )
        panel.set_xscale("log")
        if len(means) <= 9:
            panel.set_xticks(means.index, [f"{value:.2g}" for value in means.index])
            panel.minorticks_off()
        label_axes(panel, "ε", "Energy distance (lower is better)")
        page.legend(list(marks.values()), list(marks))
    return page.finish(show)
