"""How training went."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sc_sbm._anndata.entry import read_result
from sc_sbm._model.storage import load_model
from sc_sbm.pl._canvas import Drawn, Panels, canvas, label_axes
from sc_sbm.pl._clock import time_name
from sc_sbm.pl._palette import ACCENT, NEUTRAL, colors_of

_MATCHING = "#f3e2b8"


def convergence(adata: AnnData, *, ax: Panels = None, show: bool | None = None, key: str = "bridge") -> Drawn:
    """Draw the training objective by step, with a panel for each interval and a line for each group.

    The steps of bridge matching are shaded. The curve comes from a small sample and rises briefly where
    components are split. The verdict in the title rests not on it, but on whether the model's end meets the
    observed cells; a fit that missed is dashed.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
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
    model, stored = load_model(adata, key), read_result(adata, key, "diagnostics", "fit_bridge")
    history, spans = pd.DataFrame(stored["history"]), pd.DataFrame(stored["intervals"]).groupby(["t0", "t1"])
    column, groups = model.labels_of_groups() or (None, np.array([]))
    names, places = pd.factorize(groups)[::-1] if column else (groups, [0])
    colors = colors_of(adata, column, names) if column else np.array([NEUTRAL])

    with canvas(ax, len(spans), (4.4, 3.4) if len(spans) == 1 else (3.2, 2.7)) as page:
        for panel, (span, fits) in zip(page.axes, spans, strict=True):
            for fit in fits.itertuples():
                own = history[history["interval"] == fit.Index]
                panel.plot(
                    own["step"],
                    own["objective"],
                    "-" if fit.converged else "--",
                    color=colors[places[fit.group]],
                )
            if n_matching := fits["n_matching_steps"].max():
                panel.axvspan(0, n_matching, color=_MATCHING, linewidth=0, zorder=0)
            title = " → ".join(time_name(model.study.times, time) for time in span)
            label_axes(panel, "Step", "Objective", f"{title}\n{_verdict(fits['converged'])}")
            panel.title.set_fontsize("medium")
            if not fits["converged"].all():
                panel.title.set_color(ACCENT)
        shaded = [Patch(color=_MATCHING)] if any(stored["intervals"]["n_matching_steps"]) else []
        lines = [Line2D([], [], color=color) for color in colors[: len(names)]]
        page.legend([*shaded, *lines], ["Bridge matching"] * len(shaded) + list(names))
    return page.finish(show)


def _verdict(converged: pd.Series) -> str:
    if converged.all():
        return "converged"
    return "not converged" + (
        f" in {(~converged).sum()} of {len(converged)} groups" if len(converged) > 1 else ""
    )
