"""The fitted cells that expression is learned from, and those of them that resemble a simulated cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sc_sbm._anndata.cells import at_most
from sc_sbm._model.model import Model
from sc_sbm._numerics.neighbors import nearest

_CELLS = 12_000
_LEAST_PER_SNAPSHOT, _MOST_PER_SNAPSHOT = 100, 4000
_NEIGHBORS = 15
# A neighbour's weight falls with this power of its squared distance.
_FALL = 2


@dataclass(frozen=True)
class Neighbors:
    """For each of some points, reference cells and weights that sum to 1."""

    cells: np.ndarray
    weights: np.ndarray

    def __getitem__(self, points: slice) -> Neighbors:
        return Neighbors(self.cells[points], self.weights[points])

    def matrix(self, n_cells: int) -> sparse.csr_matrix:
        """Return the matrix that averages the reference cells' values for each point."""
        starts = np.arange(len(self.cells) + 1) * self.cells.shape[1]
        return sparse.csr_matrix(
            (self.weights.ravel(), self.cells.ravel(), starts), (len(self.cells), n_cells)
        )

    def pick(self, chances: np.ndarray) -> np.ndarray:
        """Return one neighbour a point, drawn by weight with a number from 0 to 1."""
        passed = (self.weights.cumsum(axis=1)[:, :-1] <= chances[:, None] * (1 - 1e-12)).sum(axis=1)
        return self.cells[np.arange(len(passed)), passed]


class Reference:
    """A bounded sample of each group's cells at each of its fitted times, and a linear regression on them.

    `x` is centred, and ``solve @ values`` are the slopes of values on it. It holds no AnnData.
    """

    def __init__(self, model: Model) -> None:
        study, rng = model.study, np.random.default_rng(0)
        snapshots = {
            (group, float(time)): rows
            for group, course in enumerate(model.courses)
            for time in course.joints
            if len(rows := study.rows(time, group))
        }
        if sum(map(len, snapshots.values())) < 2:
            raise ValueError(
                "Expression is learned from the fitted cells, and adata has none. Use the whole object."
            )
        size = int(np.clip(_CELLS // len(snapshots), _LEAST_PER_SNAPSHOT, _MOST_PER_SNAPSHOT))
        chosen = {name: study.usual(rows, size, rng) for name, rows in snapshots.items()}
        self.rows = np.unique(np.concatenate(list(chosen.values())))
        self._snapshots = {name: np.searchsorted(self.rows, rows) for name, rows in chosen.items()}
        x = study.embedding.take(self.rows).astype(np.float64)
        self.center = x.mean(axis=0)
        self.x = x - self.center
        self.solve = np.linalg.pinv(self.x, rcond=1e-6)

    def near(self, x: np.ndarray, time: float, groups: np.ndarray) -> Neighbors:
        """Find neighbours of centred points in their own group, at the fitted times around `time`."""
        cells, weights = np.zeros((len(x), 2 * _NEIGHBORS), dtype=np.intp), np.zeros((len(x), 2 * _NEIGHBORS))
        for group in np.unique(groups).tolist():
            own, sides = groups == group, self._sides(group, time)
            found = [nearest(self.x[pool], x[own], _NEIGHBORS) for pool, _ in sides]
            near = np.hstack([pool[places] for (pool, _), (places, _) in zip(sides, found, strict=True)])
            shares = np.concatenate([np.full(min(len(pool), _NEIGHBORS), share) for pool, share in sides])
            cells[own, : len(shares)] = near
            weights[own, : len(shares)] = _weights(np.hstack([squares for _, squares in found]), shares)
        return Neighbors(cells, weights)

    def left_out(self, n_cells: int, rng: np.random.Generator) -> tuple[np.ndarray, Neighbors]:
        """Return some reference cells, and their neighbours among the others of their snapshot."""
        pools = [pool for pool in self._snapshots.values() if len(pool) > 1] or [np.arange(len(self.x))]
        tested, cells, weights = [], [], []
        for pool in pools:
            own = at_most(pool, -(-n_cells * len(pool) // len(self.x)), rng)
            places, squares = nearest(self.x[pool], self.x[own], _NEIGHBORS + 1)
            others = np.argsort(pool[places] == own[:, None], axis=1, kind="stable")[:, :-1]
            padding = (0, 0), (0, _NEIGHBORS - others.shape[1])
            tested.append(own)
            cells.append(np.pad(pool[np.take_along_axis(places, others, 1)], padding))
            weights.append(np.pad(_weights(np.take_along_axis(squares, others, 1), 1.0), padding))
        return np.concatenate(tested), Neighbors(np.vstack(cells), np.vstack(weights))

    def _sides(self, group: int, time: float) -> list[tuple[np.ndarray, float]]:
        """Return the snapshots around a time, with their shares; a subset of the cells may lack some."""
        times = [joint for own, joint in self._snapshots if own == group]
        if not times:
            return [(np.arange(len(self.x)), 1.0)]
        shares = [float(np.interp(time, times, corner)) for corner in np.eye(len(times))]
        return [
            (self._snapshots[group, t], share) for t, share in zip(times, shares, strict=True) if share > 0
        ]


def _weights(squares: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
    # No neighbour counts as nearer than the second, or an observed cell would be its own only one.
    second = np.sort(squares, axis=1)[:, :2][:, -1:] + 1e-9 * squares.max(axis=1, keepdims=True) + 1e-300
    weights = shares * (second / np.maximum(squares, second)) ** _FALL
    return weights / weights.sum(axis=1, keepdims=True)
