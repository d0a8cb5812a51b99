"""Descendants and ancestors on a basis."""

from __future__ import annotations

from typing import Any

import matplotlib as mpl
import numpy as np
from anndata import AnnData
from matplotlib.colors import Normalize

from sc_sbm._anndata import keys
from sc_sbm._anndata.cells import as_list, read_numbers
from sc_sbm._messages import listing, near_matches
from sc_sbm._model.model import Model
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm._numerics.transport import systematic_sample
from sc_sbm.pl._canvas import Drawn, Panels, canvas
from sc_sbm.pl._clock import time_name
from sc_sbm.pl._coloring import ramp
from sc_sbm.pl._scatter import Cells, stored_layout

_TITLES = {"push": "Descendants", "pull": "Ancestors"}
_COLORS = mpl.colormaps["YlOrRd"](np.linspace(0.08, 1, 16))
# However large the object and however rare the lineage, this many draws from it are shown.
_TRACED_CELLS = 2000


@public_call
def push(
    adata: AnnData,
    basis: str | None = None,
    *,
    times: Any = None,
    column: str | None = None,
    ax: Panels = None,
    show: bool | None = None,
    key: str = "bridge",
) -> Drawn:
    """Colour the cells by their weight as descendants, from :func:`sc_sbm.tl.push`.

    Weights sum to 1 at each time point, so each is multiplied by that time point's number of cells. On this
    scale of enrichment 1 is an even share, on any day. Cells without a weight are grey.

    Parameters
    ----------
    adata
        An object with the result of :func:`sc_sbm.tl.push`.
    basis
        A key of `obsm`, such as ``"umap"`` or ``"pca"``. Default: UMAP if there is one, else the fitted
        embedding.
    times
        Time points that get a panel each. Default: all in one panel.
    column
        The `key_added` of that call, if it had one.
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
    return _draw(adata, "push", basis, times, column, ax, show, key)


@public_call
def pull(
    adata: AnnData,
    basis: str | None = None,
    *,
    times: Any = None,
    column: str | None = None,
    ax: Panels = None,
    show: bool | None = None,
    key: str = "bridge",
) -> Drawn:
    """Colour the cells by their weight as ancestors, from :func:`sc_sbm.tl.pull`.

    The scale is that of :func:`push`: 1 is an even share of a time point's weight.

    Parameters
    ----------
    adata
        An object with the result of :func:`sc_sbm.tl.pull`.
    basis
        A key of `obsm`, such as ``"umap"`` or ``"pca"``. Default: UMAP if there is one, else the fitted
        embedding.
    times
        Time points that get a panel each. Default: all in one panel.
    column
        The `key_added` of that call, if it had one.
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
    return _draw(adata, "pull", basis, times, column, ax, show, key)


def _draw(
    adata: AnnData,
    direction: str,
    basis: str | None,
    times: Any,
    column: str | None,
    ax: Panels,
    show: bool | None,
    key: str,
) -> Drawn:
    model, name = load_model(adata, key), keys.lineage(key, direction) if column is None else column
    if name not in list(adata.obs.columns):
        hint = "" if column is None else f" {near_matches(name, adata.obs.columns)}"
        raise KeyError(f"adata.obs has no {name!r}. Run sc_sbm.tl.{direction} first.{hint}")
    weights = read_numbers(adata, name)
    enrichment, traced = _enrichment(model, weights)
    if not traced:
        raise ValueError(f"No cell of adata has a weight in obs[{name!r}]. Run sc_sbm.tl.{direction} again.")
    points = [None] if times is None else [model.snapshot(time, "times", model.t0) for time in as_list(times)]
    if not points or not set(points) <= {None, *traced}:
        raise ValueError(
            f"`times` must be among those with weights in obs[{name!r}]: {listing(f'{t:g}' for t in traced)}."
        )
    heavy = np.flatnonzero(enrichment > 0)
    heavy = heavy[systematic_sample(weights[heavy], _TRACED_CELLS, np.random.default_rng(0))]
    cells = Cells.sample(stored_layout(adata, basis, key), len(points), keep=heavy)
    scale = ramp(_COLORS, Normalize(0, np.quantile(enrichment[heavy], 0.95)))
    with canvas(ax, len(points)) as page:
        for panel, time in zip(page.axes, points, strict=True):
            values, title = enrichment[cells.rows], _TITLES[direction]
            if time is not None:
                values[model.study.times.values[cells.rows] != time] = np.nan
                title += f", {time_name(model.study.times, time)}"
            cells.draw_values(panel, values, scale)
            cells.frame(panel, title)
        page.colorbar(scale, "Enrichment (1 = even)")
    return page.finish(show)


def _enrichment(model: Model, weights: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """Return each weight over its time point's mean, and the time points that have any."""
    enrichment, traced = np.full(len(weights), np.nan), []
    for time in model.snapshots.tolist():
        rows = model.study.rows(time)
        if (weights[rows] > 0).any():
            enrichment[rows] = weights[rows] / np.nanmean(weights[rows])
            traced.append(time)
    return enrichment, traced
