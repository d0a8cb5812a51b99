"""The cells in motion."""

from __future__ import annotations

import base64
import os
from collections.abc import Generator
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from anndata import AnnData
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy.interpolate import make_interp_spline

from sc_sbm import _checks
from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.stores.replacing import replacing
from sc_sbm._model.basis import Basis
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm._progress import progress_bar
from sc_sbm.pl._canvas import PANEL_SIZE, Canvas, plain
from sc_sbm.pl._clock import time_name
from sc_sbm.pl._coloring import read_coloring
from sc_sbm.pl._paths import Paths
from sc_sbm.pl._scatter import Cells, dot_size, weighted_sizes

_FRAMES_PER_SECOND = 12.5
_DPI = 100
_MOST_PATHS = 5000
# The backdrop is drawn again in every frame, so it gets the share of one of this many panels.
_BACKDROP_PANELS = 24


class _Movie(FuncAnimation):
    """An animation that a notebook shows as a GIF, whatever ``rcParams["animation.html"]`` says."""

    @cached_property
    def _gif(self) -> bytes:
        with TemporaryDirectory() as folder:
            path = Path(folder) / "cells.gif"
            self.save(path, writer=PillowWriter(fps=_FRAMES_PER_SECOND), dpi=_DPI)  # type: ignore[arg-type]
            return path.read_bytes()

    def _repr_html_(self) -> str:
        encoded = base64.b64encode(self._gif).decode()
        return f'<img alt="Simulated cells moving" src="data:image/gif;base64,{encoded}">'

    def __del__(self) -> None:
        """Leave out matplotlib's warning that the animation was never drawn."""


@public_call
def animation(
    adata: AnnData,
    basis: str | None = None,
    color: str | None = None,
    *,
    gene_symbols: str | None = None,
    n_frames: int = 48,
    save: str | os.PathLike[str] | None = None,
    key: str = "bridge",
) -> FuncAnimation:
    """Animate the stored trajectories: simulated cells move over the observed ones.

    Paths are placed, smoothed and coloured as in :func:`trajectories`. With growth, a dot's area follows its
    share of the population. For more moving cells, raise `n_paths` in :func:`sc_sbm.tl.fit_bridge`.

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
    n_frames
        The number of frames, evenly spaced in time.
    save
        A file ending in ``.gif`` to write.
    key
        The name of the fit.

    Returns
    -------
    A matplotlib animation, which plays inline as the last value of a notebook cell. It opens no figure.
    """
    target = None if save is None else _gif_path(save)
    model = load_model(adata, key)
    times = np.linspace(model.t0, model.t1, _checks.count(n_frames, "n_frames", 2))
    layout, paths = Basis(model.study, basis), Paths.read(model, key)
    paths = paths.subset(at_most(np.arange(len(paths.starts)), _MOST_PATHS, np.random.default_rng(0)))
    cells = Cells.sample(layout.layout, _BACKDROP_PANELS)
    coloring = read_coloring(model, color, cells.rows, gene_symbols)
    xy, weights = (
        make_interp_spline(paths.times, values, k=1, axis=1)(times)
        for values in (paths.place(layout, smooth=True), paths.weights)
    )
    colors = paths.colors(coloring, cells.rows)
    steps = np.interp(times, paths.times, np.arange(len(paths.times))).round().astype(int)
    digits = max(1 - int(np.log10(model.t1 - model.t0) // 1), 0)

    # Not made through pyplot, which would show the first frame as a second picture.
    figure = Figure(figsize=PANEL_SIZE, dpi=_DPI, layout="constrained")
    FigureCanvasAgg(figure)
    panel = figure.add_subplot()
    cells.draw(panel)
    size = dot_size(panel, 6 * len(xy))
    dots = panel.scatter(xy[:, 0, 0], xy[:, 0, 1], s=size, edgecolors="0.2", linewidths=0.25)
    panel.update_datalim(xy.reshape(-1, 2))
    cells.frame(panel, time_name(model.study.times, model.t0))
    coloring.explain(Canvas([panel], ours=True))
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the panel would tremble as its title changes

    def draw(frame: int) -> list[Artist]:
        dots.set(
            offsets=xy[:, frame],
            sizes=weighted_sizes(size, weights[:, frame]),
            facecolor=colors[:, steps[frame]],
        )
        panel.set_title(plain(time_name(model.study.times, round(times[frame], digits))))
        return [dots]

    def frames() -> Generator[int, None, None]:
        yield from progress_bar(range(len(times)), "Drawing frames")

    movie = _Movie(
        figure,
        draw,
        frames,
        save_count=len(times),
        cache_frame_data=False,
        interval=1000 / _FRAMES_PER_SECOND,
    )
    if target is not None:
        with replacing(target) as new:
            new.write_bytes(movie._gif)
    return movie


def _gif_path(save: object) -> Path:
    if not isinstance(save, str | os.PathLike) or Path(save).suffix.lower() != ".gif":
        raise ValueError(
            f"`save` must be a path ending in .gif, not {save!r}. For a video, call `.save` on the result."
        )
    path = Path(save).expanduser()
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {str(path.parent)!r} for `save` does not exist. Create it first."
        )
    return path
