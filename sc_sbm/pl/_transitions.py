"""The table of transitions as a heat map."""

from __future__ import annotations

from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.transforms import offset_copy

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._flow.tables import transition_flow
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm.pl._canvas import Canvas, Drawn, Panels, canvas, label_axes, plain
from sc_sbm.pl._clock import time_name
from sc_sbm.pl._palette import colors_of

_MOST_ANNOTATED = 14
_FEW_CELLS = 5
_INCHES_PER_LETTER = 0.075


@public_call
def transitions(
    adata: AnnData,
    groupby: str,
    *,
    t0: Any = None,
    t1: Any = None,
    ax: Panels = None,
    show: bool | None = None,
    key: str = "bridge",
    rng: Seed = 0,
    group: Any = None,
) -> Drawn:
    """Draw the table of :func:`sc_sbm.tl.transitions` as a heat map, whose rows sum to 1.

    A row that rests on fewer than five cells shows their number, and one whose cells die is empty.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    groupby
        The column of `obs` with the groups.
    t0, t1
        Two observed time points in the bridge. Default: its ends.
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
    flow = transition_flow(model, groupby, t0, t1)
    table, start, end = flow.table(), flow.start, flow.stop
    sources, targets = ([str(name) for name in names] for names in table.axes)
    row_names = list(map(_row_name, sources, flow.sizes.sum(axis=0)[flow.sources], flow.dies))
    annotated = max(table.shape) <= _MOST_ANNOTATED
    cell = 0.45 if annotated else 0.19
    width = max(cell * len(targets), 2.4) + 0.7 + _INCHES_PER_LETTER * max(map(len, row_names))
    height = max(cell * len(sources), 2.2) + 0.7 + _INCHES_PER_LETTER * max(map(len, targets))

    with canvas(ax, size=(width, height)) as page:
        (panel,) = page.axes
        image = panel.imshow(
            table.to_numpy(), cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="none"
        )
        if annotated:
            for (row, column), share in np.ndenumerate(table.to_numpy()):
                if share >= 0.005:
                    panel.text(
                        column,
                        row,
                        f"{share:.2f}",
                        color="white" if share > 0.55 else "0.1",
                        ha="center",
                        va="center",
                        fontsize="small",
                    )
        slanted = (
            {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if annotated else {"rotation": 90}
        )
        panel.set_xticks(
            range(len(targets)), map(plain, targets), **(slanted if max(map(len, targets)) > 2 else {})
        )
        panel.set_yticks(range(len(sources)), map(plain, row_names))
        panel.tick_params(length=0, pad=11, labelsize="medium" if annotated else "small")
        _mark_groups(page, colors_of(adata, groupby, sources), colors_of(adata, groupby, targets))
        panel.set(xlim=(-0.5, len(targets) - 0.5), ylim=(len(sources) - 0.5, -0.5))
        times = model.study.times
        label_axes(panel, f"To, {time_name(times, end)}", f"From, {time_name(times, start)}")
        panel.spines[:].set(visible=True, color="0.8")
        page.colorbar(image, "Share of descendants")
    return page.finish(show)


def _row_name(name: str, size: float, dies: bool) -> str:
    """Add its size to the name of a small group, whose row would look as sure as any other."""
    return f"{name} (dies)" if dies else f"{name} (n = {size:.0f})" if size < _FEW_CELLS else name


def _mark_groups(page: Canvas, sources: np.ndarray, targets: np.ndarray) -> None:
    """Put each group's colour between the map and its name."""
    (ax,) = page.axes
    left = offset_copy(ax.get_yaxis_transform(), page.figure, x=-5.5, units="points")
    below = offset_copy(ax.get_xaxis_transform(), page.figure, y=-5.5, units="points")
    style: dict[str, Any] = {"s": 36, "linewidths": 0, "clip_on": False}
    ax.scatter(np.zeros(len(sources)), range(len(sources)), color=sources, transform=left, **style)
    ax.scatter(range(len(targets)), np.zeros(len(targets)), color=targets, transform=below, **style)
