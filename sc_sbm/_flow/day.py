"""One group's cells at one time point, summarised by landmarks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.embedding import Embedding, dense
from sc_sbm._design.lineage import Lineage
from sc_sbm._flow.kept import digest, kept
from sc_sbm._model.cell_map import Batch, CellMap
from sc_sbm._numerics.clusters import cluster_means, renumbered
from sc_sbm._numerics.landmarks import Landmarks, stratified
from sc_sbm._numerics.outliers import usual_range
from sc_sbm._numerics.states import state_landmarks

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
    kinds: np.ndarray  # of the landmarks
    variance: float  # within landmarks, per dimension
    sample: np.ndarray
    weights: np.ndarray
    x: np.ndarray
    key: bytes | None = None  # of all that it was made from, if it is kept between calls

    @classmethod
    def of(
        cls,
        embedding: Embedding,
        lineage: Lineage,
        rows: np.ndarray,
        most_landmarks: int,
        seed: int,
        *,
        by_state: bool,
    ) -> Day:
        """Cluster the cells of the ascending `rows`, in which a cell may stand more than once."""
        options, key, size = (most_landmarks, seed, by_state), None, embedding.block_size
        # Dask would have to read every cell to tell whether any has changed.
        if not embedding.lazy:
            blocks = (embedding.take(rows[first : first + size]) for first in range(0, len(rows), size))
            settings = str((*options, _CLUSTERED_CELLS, _SAMPLED_CELLS))
            key = digest(chain([settings, rows, lineage.kinds[rows]], blocks))
        return kept(key, lambda: replace(cls._clustered(embedding, lineage, rows.copy(), *options), key=key))

    @classmethod
    def _clustered(
        cls,
        embedding: Embedding,
        lineage: Lineage,
        rows: np.ndarray,
        most_landmarks: int,
        seed: int,
        by_state: bool,
    ) -> Day:
        rng = np.random.default_rng(seed)
        clustered = lineage.with_every_kind(at_most(rows, _CLUSTERED_CELLS, rng), rows)
        x = embedding.take(clustered)
        # The distances to one far outlier would round away those between all other cells.
        box = usual_range(x)
        x = x.clip(*box)
        n_landmarks = min(max(len(x) // _CELLS_PER_LANDMARK, _LEAST_LANDMARKS), most_landmarks, len(x))
        options = x, n_landmarks, rng, lineage.kinds[clustered]
        landmarks = state_landmarks(*options)[0] if by_state else Landmarks.of(*options)
        labels, used = landmarks.labels, np.arange(len(landmarks.kinds))
        if len(x) < len(rows):
            labels = _nearest_of_all(embedding, lineage.kinds, rows, landmarks.detached(), box)
            labels, used = renumbered(labels), np.flatnonzero(np.bincount(labels))
        sample, weights = stratified(labels, np.ones(len(rows)), _SAMPLED_CELLS)
        x = x[sample] if len(x) == len(rows) else embedding.take(rows[sample]).clip(*box)
        centers, kinds = landmarks.centers[used], landmarks.kinds[used]
        return cls(rows, labels.astype(np.int16), centers, kinds, landmarks.variance, sample, weights, x)

    @property
    def sizes(self) -> np.ndarray:
        """The number of cells of each landmark."""
        return np.bincount(self.labels)

    @property
    def sample_kinds(self) -> np.ndarray:
        """The kinds of the sample's cells."""
        return self.kinds[self.labels[self.sample]]

    def means(self, sampled: np.ndarray) -> np.ndarray:
        """Return each landmark's mean of values that the sample's cells have."""
        return cluster_means(sampled, self.labels[self.sample], self.weights)

    def composition(self, columns: np.ndarray, n_columns: int) -> np.ndarray:
        """Return the share of each landmark's cells in each column, given every cell's; -1 is in none."""
        slots = self.labels.astype(np.int64) * (n_columns + 1) + columns + 1
        counts = np.bincount(slots, minlength=len(self.centers) * (n_columns + 1)).reshape(-1, n_columns + 1)
        return counts[:, 1:] / counts.sum(axis=1, keepdims=True)


def _nearest_of_all(
    embedding: Embedding,
    kinds: np.ndarray,
    rows: np.ndarray,
    landmarks: Landmarks,
    box: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    def nearest(batch: Batch) -> list[np.ndarray]:
        return [landmarks.nearest(batch.x.clip(*box), batch.kinds)]

    tasks = np.full(embedding.matrix.shape[0], -1, dtype=np.int8)
    tasks[rows] = 0
    cell_map = CellMap(nearest, [((), np.float32)], 0, "Sorting cells", all_rows=False)
    labels = dense(cell_map.run(embedding, tasks, kinds=kinds)[0]).astype(np.int64)
    return labels[np.cumsum(np.r_[0, np.diff(rows) > 0])]
