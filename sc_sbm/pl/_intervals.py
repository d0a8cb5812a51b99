"""Transitions with their errors: on their own, and between conditions."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sc_sbm import _checks
from sc_sbm._anndata.cells import read_types
from sc_sbm._checks import Seed
from sc_sbm._messages import collected_warnings
from sc_sbm._model.model import Model
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm._statistics.comparison import Comparison
from sc_sbm._statistics.intervals import CELLS, Intervals
from sc_sbm._statistics.significance import LEVEL
from sc_sbm._trust.ranges import Ranges
from sc_sbm._trust.readings import Readings
from sc_sbm.pl._canvas import Drawn, Panels, canvas, dot, label_axes, plain
from sc_sbm.pl._clock import time_name
from sc_sbm.pl._palette import colors_of

_LEAST_SHARE, _VISIBLE = 0.005, 0.02
_INCHES_PER_LETTER = 0.08


@public_call
def transition_intervals(
    adata: AnnData,
    groupby: str,
    *,
    t0: Any = None,
    t1: Any = None,
    group: Any = None,
    n_repeats: int = 200,
    n_transitions: int = 25,
    ax: Panels = None,
    show: bool | None = None,
    key: str = "bridge",
    rng: Seed = 0,
) -> Drawn:
    """Draw the shares of :func:`sc_sbm.tl.transition_intervals` with their intervals and replicates.

    An interval covers chance. The pale band behind it is the range of :func:`sc_sbm.tl.sensitivity`, over
    other assumptions.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    groupby
        The column of `obs` with the cell types. A share has its target's colour.
    t0, t1, group, n_repeats
        As in :func:`sc_sbm.tl.transition_intervals`.
    n_transitions
        Draw at most this many, the largest; shares under 0.5% are left out.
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
    model, n_transitions = load_model(adata, key), _checks.count(n_transitions, "n_transitions")
    n_repeats = _checks.count(n_repeats, "n_repeats", 2)
    found = Intervals.of(model, groupby, t0, t1, group, n_repeats, _checks.seed(rng))
    shares = found.table["share"]
    table = found.table.loc[shares[shares >= _LEAST_SHARE].nlargest(n_transitions).index.sort_values()]
    with collected_warnings():  # They would repeat those of the intervals.
        readings = Readings(found.flows, read_types(adata, groupby))
        ranges = Ranges.of(readings, table.attrs["t0"], table.attrs["t1"]).table()
    ranges = table[["source", "target"]].merge(ranges, how="left")
    names, y = _pair_names(table), np.arange(len(table))
    with canvas(ax, size=_size(names, 4.2, 0.28)) as page:
        (panel,) = page.axes
        colors = colors_of(adata, groupby, table["target"])
        _draw_intervals(panel, y, table["share"], table["lower"], table["upper"], colors)
        _draw_replicates(panel, y, found.replicates[table.index])
        _name_rows(panel, table, names)
        panel.set_xlim(-0.03, 1.03)
        label_axes(panel, _with_unit("Share of descendants", found.table), _span_name(model, found.table))
        panel.barh(
            y, ranges["most"] - ranges["least"], 0.6, ranges["least"], color=colors, alpha=0.3, linewidth=0
        )
        marks: dict[str, Any] = (
            {"Pooled": dot("0.25"), "Replicate": _replicate_mark()} if found.replicates.size else {}
        )
        marks["Range over\nother assumptions"] = Patch(color="0.25", alpha=0.3, linewidth=0)
        page.legend(list(marks.values()), list(marks))
    return page.finish(show)


@public_call
def compare_conditions(
    adata: AnnData,
    groupby: str,
    *,
    condition_key: str | None = None,
    reference: Any = None,
    t0: Any = None,
    t1: Any = None,
    n_repeats: int = 200,
    n_transitions: int = 12,
    ax: Panels = None,
    show: bool | None = None,
    key: str = "bridge",
    rng: Seed = 0,
) -> Drawn:
    """Draw :func:`sc_sbm.tl.compare_conditions`: the conditions side by side, and their differences.

    Replicates are small rings. A difference is filled if its adjusted p-value is under 0.05. A cross
    marks where it would lie if the conditions started from one mix and had as many cells.

    Parameters
    ----------
    adata
        An object with a bridge that was fitted with `group_key`.
    groupby
        The column of `obs` with the cell types.
    condition_key, reference, t0, t1, n_repeats
        As in :func:`sc_sbm.tl.compare_conditions`.
    n_transitions
        Draw at most this many, those with the smallest p-values; shares under 0.5% are left out.
    ax
        Two Axes to draw on. Default: a new figure.
    show
        Show the figure. Default: only if `ax` is not given.
    key
        The name of the fit.
    rng
        Seed or generator.

    Returns
    -------
    The two Axes, unless the figure is shown.
    """
    model, n_transitions = load_model(adata, key), _checks.count(n_transitions, "n_transitions")
    n_repeats = _checks.count(n_repeats, "n_repeats", 2)
    found = Comparison.of(model, groupby, condition_key, reference, t0, t1, n_repeats, _checks.seed(rng))
    table, conditions = found.table, found.conditions.names
    visible = table[table[["share", "reference_share"]].max(axis=1) >= _LEAST_SHARE]
    pairs = visible.sort_values("pvalue", kind="stable")[["source", "target"]].drop_duplicates()
    pairs = pairs.iloc[:n_transitions]
    rows, columns = found.sources.get_indexer(pairs["source"]), found.targets.get_indexer(pairs["target"])
    order = np.lexsort([columns, rows])
    pairs, at = pairs.iloc[order], (rows[order], columns[order])
    names, y = _pair_names(pairs), np.arange(len(pairs))
    colors = colors_of(adata, found.conditions.sheet.conditions.key, conditions)
    width, height = _size(names, 7.0, 0.14 + 0.14 * len(conditions))

    with canvas(ax, 2, size=(width / 2, height)) as page:
        left, right = page.axes
        heights = _dodged(y, len(conditions))
        for estimate, color, own in zip(found.estimates, colors, heights, strict=True):
            lower, upper = estimate.interval()
            _draw_intervals(left, own, estimate.share[at], lower[at], upper[at], color)
            if found.conditions.replicated:
                _draw_replicates(left, own, estimate.by_replicate[:, *at].T)
        crosses = {}
        right.axvline(0, color="0.5", linewidth=0.8, zorder=1)
        for name, color, own in zip(conditions[1:], colors[1:], heights[1:], strict=True):
            tests = pairs.merge(table[table["condition"] == name], how="left")
            filled = (tests["pvalue_adjusted"] < LEVEL).to_numpy()
            _draw_intervals(right, own, tests["difference"], tests["lower"], tests["upper"], color, filled)
            fair = tests["fair_difference"].where(
                (tests["fair_difference"] - tests["difference"]).abs() > _VISIBLE
            )
            if fair.notna().any():
                crosses["At equal start\nand cell numbers"] = right.plot(
                    fair, own, "x", color="0.25", zorder=4
                )[0]
        reach = np.abs(right.get_xlim()).max()
        left.set_xlim(-0.03, 1.03)
        right.set_xlim(-reach, reach)
        _name_rows(left, pairs, names)
        _name_rows(right, pairs, [""] * len(names))
        label_axes(left, _with_unit("Share of descendants", table), _span_name(model, table))
        label_axes(right, _with_unit(f"Difference from {conditions[0]}", table), _span_name(model, table))
        right.yaxis.label.set_visible(False)
        marks = dict(zip(map(str, conditions), map(dot, colors), strict=True))
        keys = {"Replicate": _replicate_mark()} if found.conditions.replicated else {}
        keys |= crosses
        keys[f"Adjusted p ≥ {LEVEL}"] = Line2D([], [], color="0.25", marker="o", markerfacecolor="white")
        page.legend([*marks.values(), *keys.values()], [*marks, *keys])
    return page.finish(show)


def _draw_intervals(
    ax: Axes, y: np.ndarray, middle: Any, lower: Any, upper: Any, colors: Any, filled: Any = True
) -> None:
    colors = np.broadcast_to(np.reshape(colors, (-1, 4)), (len(y), 4))
    faces = np.where(np.reshape(filled, (-1, 1)), colors, 1.0)
    ax.hlines(y, np.asarray(lower), np.asarray(upper), colors=colors, linewidth=2, zorder=2)
    ax.scatter(middle, y, s=42, facecolors=faces, edgecolors=colors, linewidths=1.5, zorder=3)


def _draw_replicates(ax: Axes, y: np.ndarray, shares: np.ndarray) -> None:
    """Draw rows × replicates."""
    style: dict[str, Any] = {"s": 11, "facecolors": "none", "linewidths": 0.7, "zorder": 4}
    ax.scatter(shares.ravel(), np.repeat(y, shares.shape[1]), edgecolors="0.25", **style)


def _replicate_mark() -> Line2D:
    return Line2D([], [], color="0.25", marker="o", markersize=3.5, fillstyle="none", linestyle="")


def _dodged(y: np.ndarray, n: int) -> np.ndarray:
    """Return the heights of `n` marks within each row."""
    return y + 0.7 * (np.arange(n)[:, None] - (n - 1) / 2) / n


def _name_rows(ax: Axes, pairs: pd.DataFrame, names: list[str]) -> None:
    """Write the transitions from the top down, and shade those of every other source."""
    ax.set_yticks(range(len(names)), map(plain, names))
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    for row in np.flatnonzero(pd.factorize(pairs["source"])[0] % 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", linewidth=0, zorder=0)


def _pair_names(pairs: pd.DataFrame) -> list[str]:
    return [f"{source} → {target}" for source, target in zip(pairs["source"], pairs["target"], strict=True)]


def _size(names: list[str], width: float, row_height: float) -> tuple[float, float]:
    longest = max(map(len, names), default=0)
    return width + _INCHES_PER_LETTER * longest, max(1 + row_height * len(names), 2.4)


def _span_name(model: Model, table: pd.DataFrame) -> str:
    start, stop = (time_name(model.study.times, table.attrs[end]) for end in ("t0", "t1"))
    return f"From {start} to {stop}"


def _with_unit(name: str, table: pd.DataFrame) -> str:
    covered = "sampling of cells only" if table.attrs["unit"] == CELLS else "over replicates"
    return f"{name}\n(95% interval, {covered})"
