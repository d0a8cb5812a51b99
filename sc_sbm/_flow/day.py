"""One group's cells at one time point, summarised by landmarks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.embedding import Embedding, dense
from sc_sbm._model.cell_map import Batch, CellMap
from sc_sbm._model.outliers import usual_range
from sc_sbm._numerics.clusters import cluster_means, renumbered
from sc_sbm._numerics.landmarks import Landmarks, stratified

_CLUSTERED_CELLS = 32_768
_SAMPLED_CELLS = 8192
_CELLS_PER_LANDMARK = 3
_LEAST_LANDMARKS = 16


@dataclass(frozen=True)
class Day:
    """All cells' `rows` and landmarks (`labels`), and a `sample` of them that stands for all.

    The sample has cells of every landmark, and its `weights` give each landmark its true size. So a rare
    type has exactly its mass, however many cells there are.
    """

    rows: np.ndarray
    labels: np.ndarray
    centers: np.ndarray
    variance: float  # within landmarks, per dimension
    sample: np.ndarray
    weights: np.ndarray
    x: np.ndarray

    @classmethod
    def of(cls, embedding: Embedding, rows: np.ndarray, most_landmarks: int, seed: int) -> Day:
        """Cluster the cells of the ascending `rows`, in which a cell may stand more than once."""
        rng = np.random.default_rng(seed)
        x = embedding.take(at_most(rows, _CLUSTERED_CELLS, rng))
        # The distances to one far outlier would round away those between all other cells.
        box = usual_range(x)
        x = x.clip(*box)
        n_landmarks = min(max(len(x) // _CELLS_PER_LANDMARK, _LEAST_LANDMARKS), most_landmarks, len(x))
        landmarks = Landmarks.of(x, n_landmarks, rng)
        labels, centers = landmarks.labels, landmarks.centers
        if len(x) < len(rows):
            labels = _nearest_of_all(embedding, rows, landmarks.detached(), box)
            labels, centers = renumbered(labels), centers[np.flatnonzero(np.bincount(labels))]
        sample, weights = stratified(labels, np.ones(len(rows)), _SAMPLED_CELLS)
        x = x[sample] if len(x) == len(rows) else embedding.take(rows[sample]).clip(*box)
        return cls(rows, labels.astype(np.int16), centers, landmarks.variance, sample, weights, x)

    @property
    def sizes(self) -> np.ndarray:
        """The number of cells of each landmark."""
        return np.bincount(self.labels)

    def means(self, sampled: np.ndarray) -> np.ndarray:
        """Return each landmark's mean of values that the sample's cells have."""
        return cluster_means(sampled, self.labels[self.sample], self.weights)

    def composition(self, columns: np.ndarray, n_columns: int) -> np.ndarray:
        """Return the share of each landmark's cells in each column, given every cell's; -1 is in none."""
        slots = self.labels.astype(np.int64) * (n_columns + 1) + columns + 1
        counts = np.bincount(slots, minlength=len(self.centers) * (n_columns + 1)).reshape(-1, n_columns + 1)
        return counts[:, 1:] / counts.sum(axis=1, keepdims=True)


def _nearest_of_all(
    embedding: Embedding, rows: np.ndarray, landmarks: Landmarks, box: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    def nearest(batch: Batch) -> list[np.ndarray]:
        return [landmarks.nearest(batch.x.clip(*box))]

    tasks = np.full(embedding.matrix.shape[0], -1, dtype=np.int8)
    tasks[rows] = 0
    cell_map = CellMap(nearest, [((), np.float32)], 0, "Sorting cells", all_rows=False)
    labels = dense(cell_map.run(embedding, tasks)[0]).astype(np.int64)
    return labels[np.cumsum(np.r_[0, np.diff(rows) > 0])]
