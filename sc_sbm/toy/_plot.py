"""Samples and paths of a bridge in the plane."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sc_sbm import _checks
from sc_sbm._checks import Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SOURCE, _TARGET, _FITTED = "#56B4E9", "#999999", "#D55E00"
_PATHS_PER_START = 3
_PATH_TIMES = np.linspace(0, 1, 101)


def plot_bridge(
    bridge: Any,
    x0: Any,
    x1: Any = None,
    *,
    starts: Any = None,
    title: str | None = None,
    legend: bool = True,
    ax: Axes | None = None,
    rng: Seed = 0,
) -> Axes:
    """Draw where a bridge sends two-dimensional points, and a few of its paths.

    Parameters
    ----------
    bridge
        Anything with ``sample(x0, rng=)`` and ``paths(x0, times, rng=)``. None draws the data alone.
    x0
        Source points, shape (n, 2). Each gets one endpoint.
    x1
        Target points to draw underneath, shape (m, 2).
    starts
        Three paths leave each of these points, shape (k, 2). Default: eight points around the source.
    title
        The panel's title.
    legend
        Whether to add a legend.
    ax
        The axes to draw on. Default: those of a new figure.
    rng
        Seed or generator.

    Returns
    -------
    The axes.
    """
    import matplotlib.pyplot as plt

    x0, generator = _checks.points(x0, "x0", 2), _checks.generator(rng)
    clouds = [(x0, _SOURCE, 0.25, "source")]
    if x1 is not None:
        clouds.append((_checks.points(x1, "x1", 2), _TARGET, 0.6, "target"))
    if bridge is not None:
        clouds.append((bridge.sample(x0, rng=generator), _FITTED, 0.6, "fitted target"))
        starts = _around(x0) if starts is None else _checks.points(starts, "starts", 2)
        paths = bridge.paths(starts.repeat(_PATHS_PER_START, axis=0), _PATH_TIMES, rng=generator)

    if ax is None:
        ax = plt.subplots(figsize=(4.5, 4.5), layout="constrained")[1]
    for points, color, alpha, label in clouds:
        ax.scatter(points[:, 0], points[:, 1], s=4, c=color, alpha=alpha, lw=0, label=label, rasterized=True)
    if bridge is not None:
        ax.plot(*paths.T, color="black", lw=0.5, alpha=0.7)[0].set_label("path")
        for column, color, label in ((0, _SOURCE, "path start"), (-1, "#F0E442", "path end")):
            x, y = paths[:, column].T
            ax.scatter(x, y, s=24, c=color, edgecolors="black", lw=0.7, zorder=3, label=label)

    # A Gaussian's few far points would leave most of the panel empty.
    low, high = np.quantile(np.concatenate([cloud[0] for cloud in clouds]), [0.003, 0.997], axis=0)
    middle, reach = (low + high) / 2, 0.55 * (high - low).max() or 1.0
    ax.set(xlim=(middle[0] - reach, middle[0] + reach), ylim=(middle[1] - reach, middle[1] + reach))
    ax.set_aspect("equal")
    if title is not None:
        ax.set_title(title)
    if legend:
        key = ax.legend(loc="lower center", ncols=3, fontsize="x-small", columnspacing=0.8, handletextpad=0.3)
        for handle in key.legend_handles[: len(clouds)]:
            if handle is not None:
                handle.set(alpha=1, sizes=[20])
    return ax


def _around(x: np.ndarray) -> np.ndarray:
    angles = (np.arange(8) + 0.5) * np.pi / 4
    return x.mean(axis=0) + 1.7 * x.std(axis=0) * np.c_[np.cos(angles), np.sin(angles)]
