"""Drawing a bounded sample of the observed cells on a basis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection

from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.embedding import Embedding
from sc_sbm._anndata.entry import read_entry
from sc_sbm._model.basis import read_basis
from sc_sbm.pl._canvas import label_axes

MOST_CELLS = 30_000
BACKDROP = "#e3e3e3"
_MOST_CELLS_IN_FIGURE = 240_000
_AXIS_NAMES = {"pca": "PC", "umap": "UMAP", "tsne": "tSNE", "diffmap": "DC"}


@dataclass(frozen=True)
class Cells:
    """The cells that a picture shows, in random order so that no day or group covers the others."""

    layout: Embedding
    rows: np.ndarray
    xy: np.ndarray

    @classmethod
    def sample(cls, layout: Embedding, n_panels: int = 1, keep: np.ndarray | None = None) -> Cells:
        """Choose the cells, always the same ones; `keep` are rows to show in any case."""
        rng, rows = np.random.default_rng(0), np.flatnonzero(layout.finite)
        if not len(rows):
            raise ValueError(f"No cell has a position in {layout.key!r}. Name another `basis`.")
        rows = at_most(rows, min(MOST_CELLS, _MOST_CELLS_IN_FIGURE // n_panels), rng)
        rows = rng.permutation(rows if keep is None else np.union1d(rows, keep[layout.finite[keep]]))
        return cls(layout, rows, layout.take(rows))

    def frame(self, ax: Axes, title: str | None = None) -> None:
        """Name the axes after the basis, as scanpy does."""
        name = self.layout.key.removeprefix("X_")
        name = _AXIS_NAMES.get(name.casefold(), f"{name} ")
        label_axes(ax, f"{name}1", f"{name}2", title)
        ax.set(xticks=[], yticks=[])

    def draw(self, ax: Axes, colors: Any = BACKDROP, alpha: float | None = None) -> PathCollection:
        """Draw all the cells."""
        return scatter(ax, self.xy, dot_size(ax, len(self.xy)), color=colors, alpha=alpha)

    def draw_values(self, ax: Axes, values: np.ndarray, scale: ScalarMappable, rank: Any = None) -> None:
        """Draw numbers, those of highest `rank` (by default, the largest) on top, and NaN in grey beneath."""
        size, known = dot_size(ax, len(self.xy)), ~np.isnan(values)
        if not known.all():
            scatter(ax, self.xy[~known], size, color=BACKDROP)
        order = np.argsort(values if rank is None else rank, kind="stable")
        order = order[known[order]]
        scatter(ax, self.xy[order], size, c=values[order], cmap=scale.cmap, norm=scale.norm)


def stored_layout(adata: AnnData, basis: str | None, key: str) -> Embedding:
    """Find the basis for a result that needs no model, such as the fates written to a query."""
    fitted = read_entry(adata, key).get("params", {}).get("use_rep", "X_pca")
    return read_basis(adata, basis, fitted)


def dot_size(ax: Axes, n_cells: int) -> float:
    """Return the area of a dot, so that the cells cover a like share of any panel."""
    square_inches = ax.bbox.width * ax.bbox.height / ax.figure.dpi**2
    return float(np.clip(700 * square_inches / max(n_cells, 1) ** 0.8, 1.5, 30))


def weighted_sizes(size: float, weights: np.ndarray) -> np.ndarray:
    """Give each simulated cell an area in proportion to the cells that it stands for, up to a limit."""
    return size * np.minimum(weights / (weights.mean() or 1), 10)


def scatter(ax: Axes, xy: np.ndarray, size: Any, **style: Any) -> PathCollection:
    """Draw dots that stay light in a PDF."""
    return ax.scatter(xy[:, 0], xy[:, 1], s=size, linewidths=0, rasterized=True, **style)
