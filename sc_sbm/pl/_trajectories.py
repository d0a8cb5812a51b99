"""Paths over the cells."""

from __future__ import annotations

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._model.basis import Basis
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm.pl._canvas import Drawn, Panels, canvas
from sc_sbm.pl._coloring import read_coloring
from sc_sbm.pl._paths import Paths
from sc_sbm.pl._scatter import Cells

_PIECES_PER_STEP = 4
_LINE_WIDTH = 1.1
_WIDEST = 3


@public_call
def trajectories(
    adata: AnnData,
    basis: str | None = None,
    color: str | None = None,
    *,
    gene_symbols: str | None = None,
    n_paths: int = 50,
    smooth: bool = True,
    ax: Panels = None,
    show: bool | None = None,
    key: str = "bridge",
    rng: Seed = 0,
) -> Drawn:
    """Draw simulated paths over the observed cells, each with an arrowhead at its end.

    On a non-linear basis such as UMAP, a path is placed among its nearest observed cells, so where it crosses
    empty space the route is only a sketch. With growth, paths that stand for more cells are likelier to be
    drawn, and widen as their share of the population grows.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    basis
        A key of `obsm`, such as ``"umap"`` or ``"pca"``. Default: UMAP if there is one, else the fitted
        embedding.
    color
        A column of `obs` or a gene. A path takes the colour of the observed cells that it passes, or for the
        fit's `group_key` that of its own group. Default: time.
    gene_symbols
        A column of `var` in which to look up a gene given as `color`. Default: `var_names`.
    n_paths
        At most this many of the stored paths are drawn.
    smooth
        Average each path over neighbouring steps, keeping both ends in place. The raw paths are Brownian:
        they are jagged, and on a UMAP they jump about.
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

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.branching(900)
    >>> sc_sbm.tl.fit_bridge(adata, "day", 2, 8)
    >>> ax = sc_sbm.pl.trajectories(adata, color="cell_type", show=False)
    >>> ax.get_xlabel()
    'PC1'
    >>> plt.close(ax.figure)
    """
    model = load_model(adata, key)
    layout = Basis(model.study, basis)
    cells = Cells.sample(layout.layout)
    coloring = read_coloring(model, color, cells.rows, gene_symbols)
    paths, widths = _choose(Paths.read(model, key), _checks.count(n_paths, "n_paths"), _checks.generator(rng))
    xy, colors = paths.place(layout, smooth=smooth), paths.colors(coloring, cells.rows)
    with canvas(ax) as page:
        (panel,) = page.axes
        cells.draw(panel, coloring.rgba(coloring.values), alpha=0.3)
        _draw_paths(panel, xy, colors, widths, paths.spans, _PIECES_PER_STEP if smooth else 1)
        cells.frame(panel)
        coloring.explain(page)
    return page.finish(show)


def _choose(paths: Paths, n: int, rng: np.random.Generator) -> tuple[Paths, np.ndarray]:
    """Choose paths by weight, with widths that make the ink at each time follow the population."""
    shares = paths.weights / np.maximum(paths.weights.sum(axis=0), 1e-300)
    chances = shares.mean(axis=1)
    if n < len(shares):
        # Evenly spaced draws from paths in the order of where they end do not miss a rare fate by chance.
        order = KDTree(paths.points[:, -1], leafsize=1, balanced_tree=False).indices
        reached = chances[order].cumsum()
        drawn = order[np.searchsorted(reached, (np.arange(n) + rng.random()) / n * reached[-1])]
        chosen, counts = np.unique(drawn, return_counts=True)
        paths, shares = paths.subset(chosen), shares[chosen] * (counts / chances[chosen])[:, None]
    return paths, _LINE_WIDTH * np.minimum(shares / np.maximum(shares.mean(axis=0), 1e-300), _WIDEST)


def _draw_paths(
    ax: Axes, xy: np.ndarray, colors: np.ndarray, widths: np.ndarray, spans: np.ndarray, pieces: int
) -> None:
    steps = np.arange(xy.shape[1])
    fine = np.linspace(0, steps[-1], steps[-1] * pieces + 1)
    curves, nearest = CubicSpline(steps, xy, axis=1)(fine), fine[1:].round().astype(int)
    shown = (fine[:-1] >= spans[:, :1] - 1e-9) & (fine[1:] <= spans[:, 1:] + 1e-9)
    lines = LineCollection(
        list(np.stack([curves[:, :-1], curves[:, 1:]], axis=2)[shown]),
        colors=colors[:, nearest][shown],
        linewidths=widths[:, nearest][shown],
        capstyle="round",
    )
    ax.add_collection(lines)
    ax.autoscale_view()
    ends = np.arange(len(xy)), spans[:, 1]
    heading = xy[ends] - xy[ends[0], ends[1] - pieces]  # for a smoothed path, over several steps
    lengths = np.linalg.norm(heading, axis=1, keepdims=True)
    # Shorter than its head, an arrow is all head; its length then sets its size.
    sizes = np.sqrt(widths[ends][:, None] / _LINE_WIDTH)
    arrows = heading * sizes / np.where(lengths > 0, lengths, 1)
    ax.quiver(
        *xy[ends].T,
        *arrows.T,
        color=colors[ends],
        edgecolor="0.15",
        linewidth=0.4,
        angles="xy",
        pivot="mid",
        units="inches",
        scale_units="inches",
        scale=11,
        width=0.03,
        headwidth=4,
        headlength=5,
        headaxislength=4.9,
        minlength=0,
        zorder=3,
    )
