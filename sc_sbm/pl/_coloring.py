"""What `color` means: a value for each cell, its colour, and the key that explains it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize, to_rgba

from sc_sbm._anndata.cells import obs_frame, read_numbers
from sc_sbm._anndata.embedding import dense
from sc_sbm._anndata.gene_names import every_naming
from sc_sbm._anndata.genes import Expression
from sc_sbm._anndata.times.column import Times
from sc_sbm._messages import near_matches
from sc_sbm._model.model import Model
from sc_sbm.pl._canvas import Canvas, dot
from sc_sbm.pl._clock import mark_times
from sc_sbm.pl._palette import MISSING, read_groups

# The palest yellow of viridis would vanish on white.
_TIME_COLORS = mpl.colormaps["viridis"](np.linspace(0, 0.92, 32))


@dataclass(frozen=True)
class ByGroup:
    """Colours for labels. `values` are codes, and -1 is missing."""

    name: str
    values: np.ndarray
    labels: np.ndarray
    colors: np.ndarray

    def rgba(self, values: np.ndarray) -> np.ndarray:
        """Return the colours of some values."""
        return np.vstack([self.colors, to_rgba(MISSING)])[values]

    def explain(self, canvas: Canvas) -> None:
        """Add a legend of the groups that occur."""
        present = np.roll(np.unique(self.values), -int((self.values < 0).any()))
        labels = [self.labels[code] if code >= 0 else "NA" for code in present]
        canvas.legend([dot(color) for color in self.rgba(present)], labels, self.name)


@dataclass(frozen=True)
class ByNumber:
    """Colours for a numeric column, or for a `gene`: an expression matrix and its column there."""

    name: str
    values: np.ndarray
    scale: ScalarMappable
    gene: tuple[Expression, np.ndarray] | None = None

    def rgba(self, values: np.ndarray) -> np.ndarray:
        """Return the colours of some values."""
        return self.scale.to_rgba(np.ma.masked_invalid(values))

    def explain(self, canvas: Canvas) -> None:
        """Add a colour bar."""
        canvas.colorbar(self.scale, self.name)


@dataclass(frozen=True)
class ByTime:
    """Colours for times. The time `points` are evenly spaced in colour, so that close ones stay apart."""

    values: np.ndarray
    times: Times
    points: np.ndarray
    scale: ScalarMappable

    def rgba(self, values: np.ndarray) -> np.ndarray:
        """Return the colours of some times; those outside the bridge are grey."""
        places = np.interp(values, self.points, np.linspace(0, 1, len(self.points)), np.nan, np.nan)
        return self.scale.to_rgba(np.ma.masked_invalid(places))

    def explain(self, canvas: Canvas) -> None:
        """Add a colour bar with the user's own time labels."""
        bar = canvas.colorbar(self.scale, self.times.key)
        mark_times(bar.ax.yaxis, self.times, self.points, np.linspace(0, 1, len(self.points)), 16)


Coloring = ByGroup | ByNumber | ByTime


def ramp(colors: Any, norm: Normalize) -> ScalarMappable:
    """Return a scale from a colour map or a list of colours; missing values are grey."""
    cmap = colors if isinstance(colors, Colormap) else LinearSegmentedColormap.from_list("ramp", colors)
    return ScalarMappable(norm, cmap.with_extremes(bad=MISSING))


def read_coloring(
    model: Model, color: str | None, rows: np.ndarray, gene_symbols: str | None = None
) -> Coloring:
    """Read `color` for some cells: time for None, else a column of `obs`, else a gene."""
    adata, times = model.study.adata, model.study.times
    if color is not None and not isinstance(color, str):
        raise TypeError(f"`color` must be the name of one column of adata.obs or one gene, not {color!r}.")
    if color is None or color == times.key:
        return _by_time(model, rows, as_column=color is not None)
    if color in list(adata.obs.columns):
        if not _is_numeric(obs_frame(adata, color)[color]):
            labels, colors = read_groups(adata, color)
            return ByGroup(color, labels.codes[rows], labels.names, colors)
        return _by_number(color, read_numbers(adata, color)[rows])
    expression = _expression_of(adata, color, gene_symbols)
    gene = expression.genes.find(color)
    values = [dense(expression.take(rows[part], gene))[:, 0] for part in expression.chunks(rows)]
    return _by_number(expression.genes.all[gene[0]], np.concatenate(values), (expression, gene))


def _expression_of(adata: AnnData, gene: str, gene_symbols: str | None) -> Expression:
    """Take a gene from `raw`, as scanpy's plots do, unless `raw` holds the counts behind a logged `X`."""
    namings = every_naming(adata, gene_symbols)
    holders = [use_raw for use_raw, names in namings.items() if names.has(gene)]
    if not holders:
        hints = [names.elsewhere([gene]) for names in reversed(namings.values())]
        known = dict.fromkeys(
            [*adata.obs.columns, *(name for names in namings.values() for name in names.all)]
        )
        hint = next(filter(None, hints), None) or near_matches(gene, known)
        raise KeyError(f"{gene!r} is neither a column of adata.obs nor a gene. {hint}")
    expression = Expression(adata, None, use_raw=holders[0], gene_symbols=gene_symbols)
    if len(holders) == 2 and adata.X is not None and expression.is_counts:
        own = Expression(adata, None, gene_symbols=gene_symbols)
        return own if own.is_logged else expression
    return expression


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def _by_number(name: str, values: np.ndarray, gene: tuple[Expression, np.ndarray] | None = None) -> ByNumber:
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 1)
    return ByNumber(
        name, values, ramp(mpl.colormaps["viridis"], Normalize(low, high if high > low else low + 1)), gene
    )


def _by_time(model: Model, rows: np.ndarray, *, as_column: bool) -> ByTime:
    adata, times = model.study.adata, model.study.times
    points, colors = np.union1d(model.snapshots, [model.t0, model.t1]), _TIME_COLORS
    if (
        as_column
        and len(points) == len(model.snapshots)
        and not _is_numeric(obs_frame(adata, times.key)[times.key])
    ):
        labels, palette = read_groups(adata, times.key)
        colors = palette[[labels.codes[model.cells(time)[0]] for time in points]]
    # So many levels that each time point falls on one, and gets its exact colour.
    cmap = LinearSegmentedColormap.from_list("time", colors, N=64 * (len(points) - 1) + 1)
    return ByTime(times.values[rows], times, points, ramp(cmap, Normalize(0, 1)))
