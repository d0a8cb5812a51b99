"""The two maps that the page's script draws: cells in motion, and fates. Their size is bounded."""

from __future__ import annotations

import base64
from dataclasses import dataclass

import numpy as np
from scipy import stats

from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.embedding import plain_name
from sc_sbm._model.basis import Basis, default_basis
from sc_sbm._numerics.neighbors import nearest
from sc_sbm._numerics.outliers import far_outliers
from sc_sbm._trust.finding import a_few
from sc_sbm.pl._page.context import Context, Part
from sc_sbm.pl._paths import Paths

_CELLS, _PATHS, _FRAMES, _NEIGHBORS = 12_000, 600, 160, 9
_MARGIN = 0.04


@dataclass(frozen=True)
class Map:
    """A sample of each day's cells on a plane. One dimension, without a `basis`, is drawn against time."""

    context: Context
    basis: Basis | None
    rows: np.ndarray
    xy: np.ndarray

    @classmethod
    def of(cls, context: Context) -> Map:
        """Choose the layout and the cells."""
        model, rng = context.subject.original, np.random.default_rng(context.subject.seed)
        study, most = model.study, max(_CELLS // len(model.snapshots), 10)
        rows = np.sort(np.concatenate([at_most(model.cells(time), most, rng) for time in model.snapshots]))
        basis = Basis(study, None) if default_basis(study.adata) or study.embedding.n_dims > 1 else None
        if basis is not None and not basis.layout.finite[rows].any():  # a UMAP of other cells
            basis = Basis(study, study.embedding.key)
        if basis is None:
            xy = np.c_[study.times.values[rows], study.embedding.take(rows)]
        else:
            rows = rows[basis.layout.finite[rows]]
            xy = basis.layout.take(rows)
        kept = rng.permutation(np.flatnonzero(~far_outliers(xy)))  # so that no day hides the others
        return cls(context, basis, rows[kept], xy[kept])

    def cells(self) -> Part:
        """Return the observed cells."""
        model = self.context.subject.model
        if self.basis is None:
            axes = [model.study.times.key, model.study.embedding.key]
        else:
            name = plain_name(self.basis.layout.key).upper().replace("PCA", "PC")
            axes = [f"{name} 1", f"{name} 2"]
        return {
            "axes": axes,
            "xy": self._positions(self.xy),
            "day": packed(np.searchsorted(model.snapshots, model.study.times.values[self.rows]), "<u2"),
            "type": packed(self.context.labels.codes[self.rows] + 1, "<u2"),
            "colors": ["#b8bec6", *self.context.colors.values()],
            "days": [{"time": time, "name": self.context.time(time)} for time in model.snapshots.tolist()],
        }

    def motion(self) -> Part:
        """Return the stored paths, with the type of the observed cells that each point lies among."""
        subject = self.context.subject
        paths = Paths.read(subject.original, subject.key)
        paths = paths.subset(at_most(np.arange(len(paths.points)), _PATHS, np.random.default_rng(0)))
        if self.basis is None:
            xy = np.stack(np.broadcast_arrays(paths.times, paths.points[..., 0]), axis=-1)
        else:
            xy = paths.place(self.basis, smooth=True)
        frames = np.array(a_few(range(len(paths.times)), _FRAMES))
        points, weights = paths.points[:, frames], paths.weights[:, frames]
        reference = subject.model.study.embedding.take(self.rows)
        near = nearest(reference, points.reshape(-1, points.shape[-1]), _NEIGHBORS)[0]
        types = stats.mode(self.context.labels.codes[self.rows][near] + 1, axis=1).mode
        usual = weights.sum(axis=0) / np.maximum((weights > 0).sum(axis=0), 1)
        radii = np.sqrt(weights / np.where(usual > 0, usual, 1)).clip(max=2.5)
        times = paths.times[frames].tolist()
        return {
            "n_paths": len(points),
            "times": times,
            "names": [self.context.time(float(f"{time:.12g}")) for time in times],
            "xy": self._positions(xy[:, frames]),
            "type": packed(types, "<u2"),
            "radius": packed(100 * radii, "u1"),
        }

    def _positions(self, xy: np.ndarray) -> str:
        """Pack positions as shares of the frame around the observed cells, with room to leave it."""
        low, width = self.xy.min(axis=0), np.ptp(self.xy, axis=0)
        unit = _MARGIN + (1 - 2 * _MARGIN) * (xy - low) / np.where(width > 0, width, 1)
        return packed((10_000 * unit).clip(-30_000, 30_000), "<i2")


def packed(values: np.ndarray, dtype: str) -> str:
    """Write numbers as the page's script reads them."""
    return base64.b64encode(np.round(values).astype(dtype).tobytes()).decode()
