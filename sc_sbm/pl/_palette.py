"""The colours that scanpy gives the groups of a column, found without writing to the object."""

from __future__ import annotations

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.colors import is_color_like, to_rgba_array
from natsort import index_natsorted

from sc_sbm._anndata.cells import Labels, obs_frame, read_labels, read_uns

MISSING = "lightgray"
ACCENT = "#d1432b"
NEUTRAL = "#4c6a87"


def read_groups(adata: AnnData, column: str) -> tuple[Labels, np.ndarray]:
    """Return a column's labels in scanpy's order, and one RGBA row a label."""
    labels, values = read_labels(adata, column, missing=()), obs_frame(adata, column)[column]
    if isinstance(values.dtype, pd.CategoricalDtype):
        known = values.cat.categories
    else:
        if not pd.api.types.is_numeric_dtype(values):  # scanpy sorts strings naturally: "2" before "10"
            order = np.array(index_natsorted(labels.names), dtype=int)
            labels = Labels(column, labels.names[order], np.r_[np.argsort(order), -1][labels.codes])
        known = labels.names
    stored = read_uns(adata, f"{column}_colors")
    usable = isinstance(stored, list | tuple | np.ndarray) and len(stored) >= len(known)
    if len(known) != len(labels.names):  # so many categories that the unused ones were dropped
        return labels, default_colors(len(labels.names))
    if usable and all(is_color_like(color) for color in stored):
        return labels, to_rgba_array(list(stored)[: len(known)])
    return labels, default_colors(len(known))


def colors_of(adata: AnnData, column: str | None, names: Any) -> np.ndarray:
    """Return the colours of some labels of a column; where it lacks them, the default ones."""
    if column is not None and column in list(adata.obs.columns):
        labels, colors = read_groups(adata, column)
        by_name = dict(zip(map(str, labels.names), colors, strict=True))
        if all(str(name) in by_name for name in names):
            return np.array([by_name[str(name)] for name in names])
    return default_colors(len(names))


def fate_colors(adata: AnnData, key: str, names: Any) -> np.ndarray:
    """Return the colours of some fates: those of the column that they came from."""
    return colors_of(adata, adata.uns[key].get("fates", {}).get("groupby"), names)


def default_colors(n: int) -> np.ndarray:
    """Return the palette that scanpy chooses for `n` categories."""
    cycle = mpl.rcParams["axes.prop_cycle"].by_key().get("color", [])
    if n <= len(cycle):
        return to_rgba_array(cycle[:n])
    from scanpy.plotting import palettes

    choices = (palettes.default_20, palettes.default_28, palettes.default_102, ["grey"] * n)
    return to_rgba_array(next(colors for colors in choices if len(colors) >= n)[:n])
