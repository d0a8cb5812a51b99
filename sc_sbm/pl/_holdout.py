"""Held-out scores beside their baselines."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm._statistics.held_out import SCORED_CELLS, holdout_table
from sc_sbm.pl._canvas import Drawn, Panels, canvas, label_axes, plain
from sc_sbm.pl._clock import time_name
from sc_sbm.pl._palette import ACCENT, NEUTRAL
from sc_sbm.pl._tables import check_table

_METHODS = {
    "bridge": "Bridge",
    "start": "Start cells",
    "end": "End cells",
    "mixture": "Mixture of both ends",
    "independent": "Lines, random pairs",
    "ot": "Lines, OT pairs",
}
# Each score's label, offset and opacity.
_SCORES = {"energy_distance": ("As observed", -0.19, 1.0), "centered_energy_distance": ("Centred", 0.19, 0.4)}


@public_call
def holdout(
    adata: AnnData,
    table: pd.DataFrame | None = None,
    *,
    ax: Panels = None,
    show: bool | None = None,
    key: str = "bridge",
    rng: Seed = 0,
) -> Drawn:
    """Draw both held-out scores of the bridge and of each baseline.

    With several held-out times or groups, a bar is their mean and each is a dot.

    Parameters
    ----------
    adata
        An object with a bridge fitted across an observed time point.
    table
        The result of :func:`sc_sbm.metrics.holdout`, or some of its rows. Default: it is computed.
    ax
        The Axes to draw on. Default: a new figure.
    show
        Show the figure. Default: only if `ax` is not given.
    key
        The name of the fit.
    rng
        Seed or generator.

    Returns
    -------
    The Axes, unless the figure is shown.
    """
    model = load_model(adata, key)
    if table is None:
        table = holdout_table(model, SCORED_CELLS, _checks.generator(rng))
    check_table(table, ["time", "method", *_SCORES], "metrics.holdout")
    places, methods = pd.factorize(table["method"])
    times, several = np.unique(table["time"]), len(table) > len(methods)
    held_out = (
        ", ".join(time_name(model.study.times, t) for t in times)
        if len(times) <= 3
        else f"{len(times)} time points"
    )

    with canvas(ax, size=(5.4, 3.6)) as page:
        (panel,) = page.axes
        for score, (_, offset, alpha) in _SCORES.items():
            means = table[score].groupby(places).mean()
            colors = [to_rgba(ACCENT if method == "bridge" else NEUTRAL, alpha) for method in methods]
            bars = panel.barh(np.arange(len(methods)) + offset, means, 0.36, color=colors, label=score)
            if several:
                panel.scatter(table[score], places + offset, s=9, color="0.1", linewidths=0, zorder=3)
            else:
                for bar, mean in zip(bars, means, strict=True):
                    panel.annotate(
                        f" {mean:.3g}", (max(mean, 0), bar.get_center()[1]), va="center", fontsize="small"
                    )
        panel.set_yticks(range(len(methods)), [plain(_METHODS.get(method, method)) for method in methods])
        panel.set_ylim(len(methods) - 0.4, -0.6)
        panel.margins(x=0.05 if several else 0.16)
        label_axes(panel, "Energy distance (lower is better)", "Method", f"Held out: {held_out}")
        marks: dict[str, Patch | Line2D] = {
            label: Patch(color=NEUTRAL, alpha=alpha, linewidth=0) for label, _, alpha in _SCORES.values()
        }
        if several:
            each = "Each time and group" if "group" in table else "Each time"
            marks[each] = Line2D([], [], color="0.1", marker=".", linestyle="")
        page.legend(list(marks.values()), list(marks))
    return page.finish(show)
