"""Predicted against clonal fates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from sc_sbm import _checks
from sc_sbm._clones.clonal_fates import ClonalFates
from sc_sbm._clones.sisters import count_clones
from sc_sbm._flow.stored_fates import find_fates
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm.pl._canvas import Drawn, Panels, canvas, label_axes
from sc_sbm.pl._clock import time_name
from sc_sbm.pl._coloring import read_coloring
from sc_sbm.pl._palette import NEUTRAL, fate_colors

_Z = 1.96
_LEAST_CLONES = 3


@public_call
def clones(
    adata: AnnData,
    clone_key: str,
    *,
    separator: str | None = None,
    fates: Any = None,
    n_bins: int = 5,
    group: Any = None,
    ax: Panels = None,
    show: bool | None = None,
    key: str = "bridge",
) -> Drawn:
    """Draw a calibration curve: of the cells given a fate with some probability, how many sisters took it.

    True probabilities lie on the diagonal, and overconfident ones on a flatter curve. Bars are 95% intervals
    with the clone as the unit; a hollow point rests on fewer than three clones. The cells and their sisters
    are those of :func:`sc_sbm.metrics.clones`.

    Parameters
    ----------
    adata
        An object with the result of :func:`sc_sbm.tl.fate_probabilities`.
    clone_key
        A column of `obs`, or a cells × clones matrix in `obsm`.
    separator
        The character between a cell's several barcodes in that column, such as ``";"``.
    fates
        Draw a curve for each of these fates, over all times. Default: one for each time, over all fates.
    n_bins
        The number of equal ranges of probability.
    group
        For a fit with `group_key`, draw only this group.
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
    model, n_bins = load_model(adata, key), _checks.count(n_bins, "n_bins")
    clonal = ClonalFates.of(model, key, clone_key, separator, group)
    times, units, predicted, observed = clonal.cells()
    curves: dict[str, tuple[Any, Any, Any]] = {}  # each one's cells, fates and colour
    if fates is None:
        points = np.unique(times)
        colors = read_coloring(model, None, np.arange(0)).rgba(points) if len(points) > 1 else [NEUTRAL]
        for time, color in zip(points, colors, strict=True):
            curves[f"Cells of {time_name(model.study.times, time)}"] = times == time, slice(None), color
    else:
        colors = fate_colors(adata, key, clonal.fates.names)
        for column in find_fates(fates, clonal.fates.names):
            curves[str(clonal.fates.names[column])] = slice(None), [column], colors[column]
    with canvas(ax, size=(4.2, 4.0)) as page:
        (panel,) = page.axes
        marks = {}
        for name, (rows, columns, color) in curves.items():
            bins = _calibration(predicted[rows][:, columns], observed[rows][:, columns], units[rows], n_bins)
            marks[name] = _draw_curve(panel, bins, color)
        (marks["Calibrated"],) = panel.plot([0, 1], [0, 1], "--", color="0.6", linewidth=1, zorder=0)
        panel.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
        n_clones = count_clones(clonal.sisters)
        title = f"Fates against {n_clones:,} clone{'s' * (n_clones > 1)}"
        label_axes(panel, "Predicted probability of a fate", "Share of later sisters with that fate", title)
        page.legend(list(marks.values()), list(marks))
    return page.finish(show)


def _calibration(predicted: np.ndarray, observed: np.ndarray, units: np.ndarray, n_bins: int) -> pd.DataFrame:
    """Return each bin's mean prediction and outcome, and Wilson's interval on its effective clones."""
    pairs = pd.DataFrame(
        {
            "predicted": predicted.ravel(),
            "observed": observed.ravel(),
            "clone": units.repeat(observed.shape[1]),
        }
    )
    pairs["bin"] = np.minimum((pairs["predicted"] * n_bins).astype(int), n_bins - 1)
    bins = pairs.groupby("bin")[["predicted", "observed"]].mean()
    sizes = pairs.groupby(["bin", "clone"]).size().astype(float)
    n, share = sizes.groupby("bin").sum() ** 2 / (sizes**2).groupby("bin").sum(), bins["observed"]
    center = (n * share + _Z**2 / 2) / (n + _Z**2)
    reach = _Z * np.sqrt(n * share * (1 - share) + _Z**2 / 4) / (n + _Z**2)
    return bins.assign(lower=center - reach, upper=center + reach, n_clones=sizes.groupby("bin").size())


def _draw_curve(panel: Axes, bins: pd.DataFrame, color: Any) -> Any:
    panel.vlines(bins["predicted"], bins["lower"], bins["upper"], color=color, linewidth=1, alpha=0.6)
    (line,) = panel.plot(bins["predicted"], bins["observed"], "o-", color=color, markersize=5)
    few = bins[bins["n_clones"] < _LEAST_CLONES]
    panel.scatter(few["predicted"], few["observed"], s=10, color="white", linewidths=0, zorder=3)
    return line
