"""Flows between groups, from day to day."""

from __future__ import annotations

from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from sc_sbm import _checks
from sc_sbm._anndata.cells import Labels, as_list
from sc_sbm._checks import Seed
from sc_sbm._flow.flow import Flows
from sc_sbm._messages import listing
from sc_sbm._model.model import Model
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm.pl._canvas import Drawn, Panels, canvas, label_axes
from sc_sbm.pl._clock import mark_times
from sc_sbm.pl._palette import read_groups
from sc_sbm.pl._ribbons import Ribbon, lay_out

_BAR_WIDTH = 0.13


@public_call
def sankey(
    adata: AnnData,
    groupby: str,
    *,
    times: Any = None,
    ax: Panels = None,
    show: bool | None = None,
    key: str = "bridge",
    rng: Seed = 0,
    group: Any = None,
) -> Drawn:
    """Draw how the groups of each time point flow into those of the next.

    A bar's height is the group's share of the labelled cells at that time. A ribbon has the colour of its
    target. It leaves as wide as its share of the source's descendants, and arrives as wide as its share of
    the target's ancestors, so it widens where a group outgrows the others. Ribbons under 2% of both their
    bars are left out, and a group whose cells die has none.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    groupby
        The column of `obs` with the groups.
    times
        The time points to show. Default: all in the bridge that have labelled cells.
    ax
        The Axes to draw on. Default: a new figure.
    show
        Show the figure. Default: only if `ax` is not given.
    key
        The name of the fit.
    rng
        Has no effect: the answer follows from the fit, without random draws.
    group
        For a fit with `group_key`, the group to ask about. Default: all, weighed by their source cells.

    Returns
    -------
    The Axes, unless the figure is shown.
    """
    model = load_model(adata, key).only(group)
    _checks.generator(rng)
    labels, colors = read_groups(adata, groupby)
    points = _labelled_times(model, labels, times)
    read_out = Flows(model)
    if len(model.courses) == 1:
        read_out[0].steps(points[0], points[-1])
    tops, heights, ribbons = lay_out(read_out, labels, points.tolist())
    width = float(np.clip(1.3 * len(points), 4.4, 14))

    with canvas(ax, size=(width, 4.4)) as page:
        (panel,) = page.axes
        for place, (top, height) in enumerate(zip(tops, heights, strict=True)):
            here = height > 0
            panel.bar(place, height[here], _BAR_WIDTH, top[here], color=colors[here], linewidth=0, zorder=2)
        for place, own in enumerate(ribbons):
            _draw_ribbons(panel, place, own, colors)
        panel.set(xlim=(-_BAR_WIDTH, len(points) - 1 + _BAR_WIDTH), yticks=[])
        panel.set_ylim(panel.dataLim.ymax + 0.01, panel.dataLim.ymin - 0.01)
        mark_times(panel.xaxis, model.study.times, points, np.arange(len(points)), int(10 * width))
        label_axes(panel, model.study.times.key, "Share of cells")
        panel.spines[:].set_visible(False)
        panel.tick_params(length=0)
        shown = np.flatnonzero(heights.sum(axis=0))
        page.legend([Patch(color=colors[code]) for code in shown], list(labels.names[shown]), groupby)
    return page.finish(show)


def _labelled_times(model: Model, labels: Labels, times: Any) -> np.ndarray:
    asked = (
        model.snapshots
        if times is None
        else np.unique([model.snapshot(time, "times", model.t0) for time in as_list(times)])
    )
    points = np.array([time for time in asked if len(labels.present(model.cells(time)))])
    if len(points) < 2:
        raise ValueError(
            f"A Sankey plot needs labels in obs[{labels.key!r}] at two time points or more, and found them "
            f"at: {listing(f'{time:g}' for time in points)}. Name another column, or more `times`."
        )
    return points


def _draw_ribbons(ax: Axes, place: int, ribbons: list[Ribbon], colors: np.ndarray) -> None:
    along = np.linspace(0, 1, 40)
    x, ease = place + _BAR_WIDTH / 2 + (1 - _BAR_WIDTH) * along, (1 - np.cos(np.pi * along)) / 2
    outlines = []
    for ribbon in ribbons:
        upper, lower = ribbon.left[:, None] + ease * (ribbon.right - ribbon.left)[:, None]
        outlines.append(np.c_[np.r_[x, x[::-1]], np.r_[upper, lower[::-1]]])
    faces = colors[[ribbon.target for ribbon in ribbons]]
    ax.add_collection(PolyCollection(outlines, facecolors=faces, alpha=0.45, linewidths=0))
