"""Flows between groups, from day to day."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from sc_sbm import _checks
from sc_sbm._anndata.cells import Labels, as_list, find_labels
from sc_sbm._checks import Seed
from sc_sbm._flow.flow import Flows
from sc_sbm._flow.tables import LabelFlow
from sc_sbm._messages import listing
from sc_sbm._model.model import Model
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm.pl._canvas import Drawn, Panels, canvas, label_axes
from sc_sbm.pl._clock import mark_times
from sc_sbm.pl._palette import read_groups

_BAR_WIDTH = 0.13
_GAP, _ALL_GAPS = 0.025, 0.2
# A ribbon is left out if it is less than this share of both bars that it joins.
_LEAST_SHARE = 0.02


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
    counts = [np.bincount(labels.codes[model.cells(t)] + 1, minlength=len(colors) + 1)[1:] for t in points]
    shares = [count / count.sum() for count in counts]
    read_out = Flows(model)
    if len(model.courses) == 1:
        read_out[0].steps(points[0], points[-1])
    flows = [_flows(read_out, labels, start, end) for start, end in pairwise(points.tolist())]
    width = float(np.clip(1.3 * len(points), 4.4, 14))

    with canvas(ax, size=(width, 4.4)) as page:
        (panel,) = page.axes
        for place, share in enumerate(shares):
            here = share > 0
            panel.bar(
                place, share[here], _BAR_WIDTH, _tops(share)[here], color=colors[here], linewidth=0, zorder=2
            )
        for place, flow in enumerate(flows):
            _draw_ribbons(panel, place, flow, shares[place], shares[place + 1], colors)
        panel.set(xlim=(-_BAR_WIDTH, len(points) - 1 + _BAR_WIDTH), yticks=[])
        panel.set_ylim(panel.dataLim.ymax + 0.01, panel.dataLim.ymin - 0.01)
        mark_times(panel.xaxis, model.study.times, points, np.arange(len(points)), int(10 * width))
        label_axes(panel, model.study.times.key, "Share of cells")
        panel.spines[:].set_visible(False)
        panel.tick_params(length=0)
        shown = np.flatnonzero(np.sum(counts, axis=0))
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


def _flows(flows: Flows, labels: Labels, start: float, end: float) -> np.ndarray:
    """Return the descendants of each label by label, in the plot's order."""
    if not set(flows.model.groups_at(start)).intersection(flows.model.groups_at(end)):
        return np.zeros((len(labels.names),) * 2)
    flow = LabelFlow.of(flows, labels.key, start, end)
    order = find_labels(labels.names, flow.labels.names, "a group")
    return flow.counts.sum(axis=0)[np.ix_(order, order)]


def _tops(shares: np.ndarray) -> np.ndarray:
    """Stack the bars of one time point about 0, with gaps between those present."""
    here = shares > 0
    steps = shares + here * min(_GAP, _ALL_GAPS / here.sum())
    return steps.cumsum() - steps - steps.sum() / 2


def _draw_ribbons(
    ax: Axes, place: int, flows: np.ndarray, before: np.ndarray, after: np.ndarray, colors: np.ndarray
) -> None:
    sent, received = (flows / np.maximum(flows.sum(axis=axis, keepdims=True), 1e-300) for axis in (1, 0))
    leaving, arriving = sent * before[:, None], received * after
    left = _tops(before)[:, None] + leaving.cumsum(axis=1) - leaving
    right = _tops(after) + arriving.cumsum(axis=0) - arriving
    along = np.linspace(0, 1, 40)
    x, ease = place + _BAR_WIDTH / 2 + (1 - _BAR_WIDTH) * along, (1 - np.cos(np.pi * along)) / 2
    sources, targets = np.nonzero(np.maximum(sent, received) >= _LEAST_SHARE)
    outlines = []
    for pair in zip(sources, targets, strict=True):
        upper = left[pair] + ease * (right[pair] - left[pair])
        lower = upper + leaving[pair] + ease * (arriving[pair] - leaving[pair])
        outlines.append(np.c_[np.r_[x, x[::-1]], np.r_[upper, lower[::-1]]])
    ax.add_collection(PolyCollection(outlines, facecolors=colors[targets], alpha=0.45, linewidths=0))
