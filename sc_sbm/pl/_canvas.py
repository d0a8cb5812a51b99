"""The figure of one call: its panels, legend and colour bar, and showing it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

Panels: TypeAlias = Axes | Sequence[Axes] | np.ndarray | None
Drawn: TypeAlias = Axes | np.ndarray | None

PANEL_SIZE = (4.8, 4.4)
SMALL_PANEL_SIZE = (3.2, 3.0)
_LEGEND_ROWS_PER_INCH = 3.8
_COLORBAR_INCHES = 0.8


@dataclass(frozen=True)
class Canvas:
    """Panels to draw on. Only a figure that is `ours` may be resized, or shown unasked."""

    axes: list[Axes]
    ours: bool

    @property
    def figure(self) -> Figure:
        """The figure of the panels."""
        return self.axes[0].figure.figure  # type: ignore[return-value]

    def legend(self, handles: Sequence[Artist], labels: Sequence[object], title: str | None = None) -> None:
        """Put a legend to the right of the panels."""
        if not handles:
            return
        n_rows = max(int(_LEGEND_ROWS_PER_INCH * self.figure.get_figheight()), 1)
        style: dict[str, Any] = {
            "handles": handles,
            "labels": ["-"] * len(handles),  # matplotlib would drop a label that begins with "_"
            "title": None if title is None else plain(title),
            "ncols": math.ceil(len(handles) / n_rows),
            "frameon": False,
            "fontsize": "small",
            "alignment": "left",
            "handlelength": 1.3,
            "handletextpad": 0.5,
            "columnspacing": 1.0,
        }
        if self.ours and len(self.axes) > 1:
            legend = self.figure.legend(loc="outside right center", **style)
        else:
            legend = self.axes[-1].legend(loc="center left", bbox_to_anchor=(1.01, 0.5), **style)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(plain(label))
        self.widen(legend.get_window_extent().width / self.figure.dpi)

    def colorbar(self, colors: ScalarMappable, label: str, axes: Sequence[Axes] | None = None) -> Colorbar:
        """Put a colour bar to the right of some panels; by default, of all."""
        axes = list(self.axes if axes is None else axes)
        if not self.ours:  # tight_layout cannot place a bar that several panels share
            axes = axes[-1:]
        n_rows = len({round(ax.get_position().y0, 3) for ax in axes})
        n_columns = math.ceil(len(axes) / n_rows)
        bar = self.figure.colorbar(
            colors,
            ax=axes if len(axes) > 1 else axes[0],
            label=plain(label),
            shrink=0.7 / n_rows,
            aspect=22,
            pad=0.03 / n_columns,
        )
        bar.ax.spines[:].set_visible(False)
        bar.ax.tick_params(labelsize="small")
        self.widen(_COLORBAR_INCHES)
        return bar

    def widen(self, inches: float) -> None:
        """Make room beside the panels."""
        if self.ours:
            self.figure.set_figwidth(self.figure.get_figwidth() + inches)

    def finish(self, show: bool | None) -> Drawn:
        """Show the figure, or else return its panels."""
        if self.ours if show is None else show:
            plt.show()
            return None
        return self.axes[0] if len(self.axes) == 1 else np.array(self.axes, dtype=object)


@contextmanager
def canvas(ax: Panels, n_panels: int = 1, size: tuple[float, float] | None = None) -> Iterator[Canvas]:
    """Yield the user's panels, or new ones of `size` inches each, which are closed if drawing fails."""
    if ax is not None:
        yield Canvas(_given(ax, n_panels), ours=False)
        return
    width, height = size or (PANEL_SIZE if n_panels == 1 else SMALL_PANEL_SIZE)
    n_rows = math.ceil(n_panels / max(4, math.ceil(math.sqrt(n_panels))))
    n_columns = math.ceil(n_panels / n_rows)
    figure = plt.figure(figsize=(width * n_columns, height * n_rows), layout="constrained")
    try:
        grid = figure.add_gridspec(n_rows, n_columns)
        yield Canvas([figure.add_subplot(grid[index]) for index in range(n_panels)], ours=True)
    except BaseException:
        plt.close(figure)
        raise


def _given(ax: Panels, n_panels: int) -> list[Axes]:
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if not all(isinstance(panel, Axes) for panel in axes):
        raise TypeError(f"`ax` must be a matplotlib Axes, or several, not {type(ax).__name__}.")
    if len(axes) != n_panels:
        raise ValueError(
            f"This plot has {n_panels} panel{'s' * (n_panels > 1)}, but `ax` holds {len(axes)}. "
            f"Pass the Axes of plt.subplots(1, {n_panels}), or leave `ax` out."
        )
    return axes


def plain(label: object) -> str:
    """Keep matplotlib from reading a label as mathematics."""
    return str(label).replace("$", r"\$")


def dot(color: Any) -> Line2D:
    """Return a legend's mark for cells."""
    return Line2D([], [], color=color, marker="o", markeredgewidth=0, markersize=7, linestyle="")


def label_axes(ax: Axes, x: str, y: str, title: str | None = None) -> None:
    """Name the axes of a panel, and give it the look that all plots share."""
    ax.set(xlabel=plain(x), ylabel=plain(y))
    if title is not None:
        ax.set_title(plain(title))
    ax.grid(visible=False)
    ax.spines[["top", "right"]].set_visible(False)
