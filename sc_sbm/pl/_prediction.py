"""Predicted cells beside observed ones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from sc_sbm import _checks
from sc_sbm._anndata import keys
from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.embedding import read_embedding
from sc_sbm._checks import Seed
from sc_sbm._genes.decoder import Decoder
from sc_sbm._model.basis import Basis
from sc_sbm._model.model import Model
from sc_sbm._model.simulation import simulate_cells
from sc_sbm._model.sources import bound_for, default_sources
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm.pl._canvas import Drawn, Panels, canvas, dot
from sc_sbm.pl._clock import time_name
from sc_sbm.pl._coloring import ByGroup, ByNumber, ByTime, Coloring, read_coloring
from sc_sbm.pl._palette import ACCENT
from sc_sbm.pl._scatter import Cells, dot_size, scatter, weighted_sizes

_MOST_PREDICTED = 10_000
_OBSERVED = "#1f5a96"
_ENDS = ("#b9cfe3", "#c9c3b3")


@dataclass(frozen=True)
class _Predicted:
    sources: np.ndarray
    groups: np.ndarray
    points: np.ndarray
    weights: np.ndarray


@public_call
def prediction(
    adata: AnnData,
    time: Any = None,
    *,
    basis: str | None = None,
    color: str | None = None,
    gene_symbols: str | None = None,
    ax: Panels = None,
    show: bool | None = None,
    key: str = "bridge",
    rng: Seed = 0,
) -> Drawn:
    """Draw the cells predicted for a time beside those observed then, on shared axes.

    Where no cells were observed, the prediction is drawn alone, over the time points on either side. With
    growth, a dot's area follows its weight. On a non-linear basis such as UMAP, predicted cells are placed
    among their nearest observed cells, which flatters them: judge a fit on ``basis="pca"`` and by
    :func:`holdout`.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    time
        Any time in the bridge, as a label or a number. Default: the first that the fit predicted, or else the
        middle of the longest interval.
    basis
        A key of `obsm`, such as ``"umap"`` or ``"pca"``. Default: UMAP if there is one, else the fitted
        embedding.
    color
        A column of `obs`, which predicted cells inherit from their source cells, or a gene, whose expression
        is drawn as by :func:`sc_sbm.tl.predict`.
    gene_symbols
        A column of `var` in which to look up a gene given as `color`. Default: `var_names`.
    ax
        One Axes for each panel; without `color`, a single one gets both sets of cells. Default: a new
        figure.
    show
        Show the figure. Default: only if `ax` is not given.
    key
        The name of the fit.
    rng
        Seed or generator.

    Returns
    -------
    The Axes, or an array of them for several panels, unless the figure is shown.
    """
    model, generator = load_model(adata, key), _checks.generator(rng)
    study, layout = model.study, Basis(model.study, basis)
    time = _default_time(model) if time is None else model.time(time, "time")
    predicted, cells = _predict(model, key, time, generator), Cells.sample(layout.layout)
    observed = study.rows(time)
    observed = at_most(observed[layout.layout.finite[observed]], _MOST_PREDICTED, generator)
    colored = np.r_[predicted.sources, observed]
    coloring = None if color is None else read_coloring(model, color, colored, gene_symbols)
    colors = (ACCENT, _OBSERVED) if coloring is None else _colors(model, coloring, predicted, time, generator)
    name, placed = time_name(study.times, time), layout.place(predicted.points)
    beside = len(observed) > 0 and not (isinstance(ax, Axes) and color is None)

    with canvas(ax, 1 + beside, (4.0, 4.0) if beside else None) as page:
        first, last = page.axes[0], page.axes[-1]
        size = dot_size(first, 2 * max(len(placed), len(observed)))
        marks = {"Predicted": ACCENT}
        if len(observed):
            for panel in page.axes:
                cells.draw(panel)
            scatter(last, layout.layout.take(observed), size, color=colors[1], alpha=0.8, label="Observed")
            marks["Observed"] = _OBSERVED
        else:
            marks |= _draw_ends(first, model, cells, time, size, grey=coloring is not None)
        scatter(
            first,
            placed,
            weighted_sizes(size, predicted.weights),
            color=colors[0],
            alpha=0.8,
            label="Predicted",
        )
        if isinstance(coloring, ByGroup):  # Grey predictions, as of unlabelled sources, must show on grey.
            for dots in {first.collections[-1], last.collections[-1]}:
                dots.set(edgecolor="0.25", linewidth=size / 80)
        cells.frame(first, f"Predicted, {name}" if beside or not len(observed) else name)
        if beside:
            cells.frame(last, f"Observed, {name}")
            _share_limits(first, last)
        if coloring is not None:
            coloring.explain(page)
        elif not beside:
            page.legend([dot(mark) for mark in marks.values()], list(marks))
    return page.finish(show)


def _default_time(model: Model) -> float:
    if len(stored := model.params.get("times", ())):
        return float(stored[0])
    joints = model.courses[0].joints
    longest = np.diff(joints).argmax()
    return float(joints[longest : longest + 2].mean())


def _predict(model: Model, key: str, time: float, rng: np.random.Generator) -> _Predicted:
    """Read the stored prediction for a bounded sample of the source cells, or else draw one."""
    study, slot = bound_for(model, model.study, time), keys.prediction(key, time)
    sources = rng.permutation(at_most(default_sources(model, study, time), _MOST_PREDICTED, rng))
    dealt = replace(model, study=study)
    points = study.embedding.take(sources)
    weights = np.empty(len(sources))
    for group in np.unique(study.groups[sources]).tolist():
        own = study.groups[sources] == group
        start = float(study.times.values[sources[own][0]])
        paths, grown, _ = simulate_cells(dealt, sources[own], start, np.array([time]), rng)
        points[own], weights[own] = paths[:, 0], grown[:, 0]
    if slot in study.adata.obsm and time in model.params.get("times", ()):
        stored = read_embedding(study.adata, slot, None).take(sources)
        points = np.where(np.isfinite(stored), stored, points)  # Cells added since the fit have none.
    return _Predicted(sources, study.groups[sources], points, weights)


def _colors(
    model: Model, coloring: Coloring, predicted: _Predicted, time: float, rng: np.random.Generator
) -> tuple[Any, Any]:
    inherited, observed = np.split(coloring.values, [len(predicted.sources)])
    if isinstance(coloring, ByTime):
        inherited = np.full(len(inherited), time)
    elif isinstance(coloring, ByNumber) and coloring.gene is not None:
        groups, chances = predicted.groups, rng.random(len(inherited))
        inherited = Decoder(model, *coloring.gene).decode(predicted.points, time, groups, chances)[:, 0]
    return coloring.rgba(inherited), coloring.rgba(observed)


def _draw_ends(
    ax: Axes, model: Model, cells: Cells, time: float, size: float, *, grey: bool
) -> dict[str, str]:
    """Draw the observed cells of the time points before and after `time`, and return their legend."""
    times, snapshots, marks = model.study.times, model.snapshots, {}
    for ends, color in zip(
        (snapshots[snapshots < time][-1:], snapshots[snapshots > time][:1]), _ENDS, strict=True
    ):
        for end in ends:
            scatter(ax, cells.xy[times.values[cells.rows] == end], size, color="0.88" if grey else color)
            marks[f"Observed, {time_name(times, end)}"] = color
    return marks


def _share_limits(first: Axes, second: Axes) -> None:
    corners = np.vstack([first.dataLim.get_points(), second.dataLim.get_points()])
    for ax in (first, second):
        ax.update_datalim(corners)
        ax.autoscale_view()
    if len(second.get_shared_x_axes().get_siblings(second)) == 1:
        second.sharex(first)
    if len(second.get_shared_y_axes().get_siblings(second)) == 1:
        second.sharey(first)
