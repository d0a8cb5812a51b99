"""The drift as streamlines."""

from __future__ import annotations

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter

from sc_sbm._anndata.embedding import dense
from sc_sbm._model.basis import Basis
from sc_sbm._model.storage import load_model
from sc_sbm._model.velocities import velocities
from sc_sbm._numerics.runtime import public_call
from sc_sbm.pl._canvas import Drawn, Panels, canvas
from sc_sbm.pl._coloring import read_coloring
from sc_sbm.pl._scatter import Cells

_MOVING_CELLS = 8000
_GRID = 60
# Where the cells are this much sparser than around the typical cell, no line is drawn.
_LEAST_DENSITY = 0.03


@public_call
def stream(
    adata: AnnData,
    basis: str | None = None,
    color: str | None = None,
    *,
    gene_symbols: str | None = None,
    ax: Panels = None,
    show: bool | None = None,
    key: str = "bridge",
) -> Drawn:
    """Draw the drift as streamlines over the cells; faster flow is drawn wider.

    The drift is computed for a sample of the cells, each at its own time, and averaged among neighbours on
    the basis. :func:`sc_sbm.tl.velocity` is not needed. Where days or fates overlap in the picture, the
    average hides their differences, which :func:`trajectories` shows.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    basis
        A key of `obsm`, such as ``"umap"`` or ``"pca"``. Default: UMAP if there is one, else the fitted
        embedding.
    color
        A column of `obs` or a gene. Default: time.
    gene_symbols
        A column of `var` in which to look up a gene given as `color`. Default: `var_names`.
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
    model = load_model(adata, key)
    layout = Basis(model.study, basis).layout
    cells = Cells.sample(layout)
    coloring = read_coloring(model, color, cells.rows, gene_symbols)
    moving = np.flatnonzero(model.study.tasks(model.snapshots)[0][cells.rows] >= 0)[:_MOVING_CELLS]
    if len(moving) < 2:
        raise ValueError(
            f"Streamlines need cells from time {model.t0:g} to {model.t1:g}. Use the whole object."
        )
    moving = moving[np.argsort(cells.rows[moving])]
    rows = cells.rows[moving]
    vectors = dense(velocities(model, layout.key, rows)[layout.key])[:, :2]
    vectors = np.pad(vectors, [(0, 0), (0, 2 - vectors.shape[1])])  # A fit of one column moves along it only.
    with canvas(ax) as page:
        (panel,) = page.axes
        cells.draw(panel, coloring.rgba(coloring.values), alpha=0.55)
        _draw_streamlines(panel, cells.xy[moving].astype(np.float64), vectors)
        cells.frame(panel)
        coloring.explain(page)
    return page.finish(show)


def _draw_streamlines(ax: Axes, xy: np.ndarray, vectors: np.ndarray) -> None:
    low, high = np.quantile(xy, [0.001, 0.999], axis=0)
    spans = np.where(high > low, high - low, 1)
    edges = list(np.linspace(low - 0.05 * spans, high + 0.05 * spans, _GRID + 1).T)
    blur = np.clip(70 / np.sqrt(len(xy)), 1.5, 3)

    def summed(weights: np.ndarray | None, sigma: float = blur) -> np.ndarray:
        return gaussian_filter(np.histogramdd(xy, bins=edges, weights=weights)[0].T, sigma, mode="constant")

    density = summed(None, blur / 2)
    sparse = density < _LEAST_DENSITY * np.average(density, weights=summed(None, 0))
    u, v = (np.ma.array(summed(part) / np.maximum(summed(None), 1e-12), mask=sparse) for part in vectors.T)
    speed = np.hypot(u / spans[0], v / spans[1])
    widths = 0.4 + np.minimum(speed.filled(0) / (np.quantile(speed.compressed(), 0.9) or 1), 1)
    x, y = ((edge[1:] + edge[:-1]) / 2 for edge in edges)
    ax.use_sticky_edges = False
    ax.streamplot(x, y, u, v, density=1.7, color="0.1", linewidth=0.8 * widths, arrowsize=0.9, zorder=3)
