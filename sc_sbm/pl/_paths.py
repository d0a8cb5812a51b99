"""The stored trajectories, made ready to draw: placed on a basis, smoothed and coloured."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.entry import incomplete, read_result
from sc_sbm._model.basis import Basis
from sc_sbm._model.model import Model
from sc_sbm._numerics.neighbors import neighbor_mean
from sc_sbm.pl._coloring import ByGroup, ByTime, Coloring

_SMOOTHING = 1.1  # in steps; an interval has at least four
_REFERENCE_CELLS = 5000
_NEIGHBORS = 10


@dataclass(frozen=True)
class Paths:
    """Paths in the fitted embedding. `starts` are the rows of their first cells, or -1 if these are gone.

    `spans` are the first and the last step of each path. Beyond them it stands still, and weighs nothing.
    """

    model: Model
    points: np.ndarray
    times: np.ndarray
    weights: np.ndarray
    starts: np.ndarray
    spans: np.ndarray

    @classmethod
    def read(cls, model: Model, key: str) -> Paths:
        """Read the stored paths; of a subset, those that start in it, if any do."""
        study = model.study
        stored = read_result(study.adata, key, "trajectories", "fit_bridge")
        if not {"paths", "times", "cells", "weights"} <= set(stored):
            raise incomplete(key, "a part of its trajectories")
        points, names = np.asarray(stored["paths"]), np.asarray(stored["cells"], dtype=object)
        present, steps = np.isfinite(points[..., 0]), np.arange(points.shape[1])
        spans = np.c_[present.argmax(axis=1), steps[-1] - present[:, ::-1].argmax(axis=1)]
        points = np.take_along_axis(points, steps.clip(spans[:, :1], spans[:, 1:])[..., None], axis=1)
        rows = np.concatenate([study.rows(time) for time in {course.joints[0] for course in model.courses}])
        starts = np.full(len(points), -1)
        rows = rows[study.adata.obs_names[rows].isin(names)]
        if len(rows):  # Names can repeat, so the position decides.
            nearest = neighbor_mean(study.embedding.take(rows), rows, points[:, 0], k=1).astype(int)
            starts = np.where(np.isin(names, study.names(rows)), nearest, -1)
        paths = cls(model, points, np.asarray(stored["times"]), np.asarray(stored["weights"]), starts, spans)
        return paths.subset(np.flatnonzero(starts >= 0)) if len(rows) else paths

    def subset(self, chosen: np.ndarray) -> Paths:
        """Keep some of the paths."""
        names = ("points", "weights", "starts", "spans")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    def place(self, basis: Basis, *, smooth: bool) -> np.ndarray:
        """Return the paths on a basis, (paths, times, 2). Smoothing leaves both ends where they are."""
        xy = np.array(basis.place(self.points), dtype=np.float64)
        if not basis.is_fitted:
            known = (self.starts >= 0) & basis.layout.finite[self.starts]
            if known.any():
                xy[known, self.spans[known, 0]] = basis.layout.take(self.starts[known])
        if not smooth:
            return xy
        if not basis.is_fitted:  # A single step's leap to a far island would survive averaging as a bulge.
            xy = median_filter(xy, size=(1, 3, 1), mode="nearest")
        return self._smoothed(xy)

    def colors(self, coloring: Coloring, rows: np.ndarray) -> np.ndarray:
        """Return RGBA for each path and time, from the nearest of the observed cells `rows`."""
        study, shape = self.model.study, self.weights.shape
        if isinstance(coloring, ByTime):
            return coloring.rgba(np.broadcast_to(self.times, shape))
        named = self.model.labels_of_groups()
        if isinstance(coloring, ByGroup) and named is not None and coloring.name == named[0]:
            codes = {str(label): code for code, label in enumerate(coloring.labels)}
            by_group = np.array([codes.get(str(name), -1) for name in named[1]])
            own = np.where(self.starts >= 0, by_group[study.groups[self.starts]], -1)
            return coloring.rgba(np.broadcast_to(own[:, None], shape))
        times = study.times.values[rows]
        usable = study.embedding.finite[rows] & (times >= self.model.t0) & (times <= self.model.t1)
        if not usable.any():
            return coloring.rgba(np.full(shape, -1 if isinstance(coloring, ByGroup) else np.nan))
        chosen = at_most(np.flatnonzero(usable), _REFERENCE_CELLS, np.random.default_rng(0))
        values = coloring.values[chosen]
        if isinstance(coloring, ByGroup):
            present = np.unique(values)
            values = (values[:, None] == present).astype(np.float32)
        flat = self.points.reshape(-1, self.points.shape[-1])
        means = neighbor_mean(study.embedding.take(rows[chosen]), values, flat, _NEIGHBORS)
        means = self._smoothed(means.reshape(*shape, -1))
        return coloring.rgba(
            present[means.argmax(axis=2)] if isinstance(coloring, ByGroup) else means[..., 0]
        )

    def _smoothed(self, values: np.ndarray) -> np.ndarray:
        smoothed = values.copy()
        for first, last in np.unique(self.spans, axis=0):
            own, steps, n = (self.spans == (first, last)).all(axis=1), slice(first, last + 1), last - first
            padded = np.pad(values[own, steps], ((0, 0), (n, n), (0, 0)), mode="reflect", reflect_type="odd")
            smoothed[own, steps] = gaussian_filter1d(padded, _SMOOTHING, axis=1)[:, n:-n]
        return smoothed
