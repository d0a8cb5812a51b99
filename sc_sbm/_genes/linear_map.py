"""The map from genes to an embedding, found again from cells that have both.

A PCA is linear in its genes, once they are scaled and clipped as they were for it. The usual ways are tried
with the stored loadings, and with those that any PCA implies. What is still unexplained is left to a ridge
regression, which is judged on cells that it leaves out.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

# Shares of the embedding's variance: what rounding leaves unexplained, and what an approximate solver does.
EXACT, _NEARLY = 1e-6, 0.01
_CLIPS = (10, 6, 5, 4, 3, 2)
_RIDGES = 10.0 ** np.arange(-7, 2.1, 0.5)


@dataclass(frozen=True)
class LinearMap:
    """The map of the `genes`, as places among all. It misses by the share `miss` of the variance.

    That is measured on cells that a regression left out, and `misfit` on those that it learned from.
    """

    genes: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    clip: float
    weights: np.ndarray
    offset: np.ndarray
    miss: float = 1.0
    misfit: float = 1.0

    def features(self, values: np.ndarray) -> np.ndarray:
        """Scale and clip cells × `genes`."""
        return ((values - self.mean) / self.scale).clip(-self.clip, self.clip)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Place cells × `genes`."""
        return self.features(values) @ self.weights + self.offset

    def only(self, kept: np.ndarray) -> LinearMap:
        """Keep the genes of a mask; the map then needs to be `regressed`."""
        parts = self.genes[kept], self.mean[kept], self.scale[kept]
        return LinearMap(*parts, self.clip, self.weights[kept], self.offset)

    def regressed(self, values: np.ndarray, positions: np.ndarray, n_dims: int) -> LinearMap:
        """Learn what the map misses, and judge it on the first `n_dims` columns."""
        x = self.features(values)
        center = x.mean(axis=0)
        x -= center
        left = positions - positions.mean(axis=0) - x @ self.weights
        squares, axes = np.linalg.eigh(x @ x.T if len(x) <= x.shape[1] else x.T @ x)
        kept = squares > 1e-10 * squares.max()
        squares, axes = squares[kept], axes[:, kept]
        axes = axes if len(x) <= x.shape[1] else x @ axes / np.sqrt(squares)
        along, ridges = axes.T @ left, _RIDGES * squares.sum() / max(len(squares), 1)
        shrinking = squares / (squares + ridges[:, None])
        # A left-out cell's error is its residual, over one minus its leverage.
        freedom = (1 - 1 / len(x) - shrinking @ np.square(axes).T).clip(min=1e-12)
        residuals = np.array([left - axes @ (own[:, None] * along) for own in shrinking])
        errors = np.square(residuals / freedom[:, :, None]).mean(axis=1)
        chosen = errors.argmin(axis=0)
        weights = self.weights + x.T @ (axes @ (along / (squares[:, None] + ridges[chosen])))
        variance = positions[:, :n_dims].var(axis=0).sum()
        return replace(
            self,
            weights=weights,
            offset=positions.mean(axis=0) - center @ weights,
            miss=errors.min(axis=0)[:n_dims].sum() / variance,
            misfit=np.square(residuals[0, :, :n_dims]).mean(axis=0).sum() / variance,
        )


def find_map(
    genes: np.ndarray,
    values: np.ndarray,
    positions: np.ndarray,
    n_dims: int,
    scalings: list[tuple[np.ndarray, np.ndarray]],
    loadings: np.ndarray | None,
) -> LinearMap:
    """Return the best map of cells × `genes`, which may have been scaled by any of some means and scales."""
    trials = []
    for trial in _trials(genes, values, positions, n_dims, scalings, loadings):
        if trial.miss < EXACT:
            return trial
        trials.append(trial)
    best = min(trials, key=lambda trial: trial.miss)
    if best.miss > _NEARLY:
        best = replace(best, weights=np.zeros_like(best.weights))
    return best.regressed(values, positions, n_dims)


def _trials(
    genes: np.ndarray,
    values: np.ndarray,
    positions: np.ndarray,
    n_dims: int,
    scalings: list[tuple[np.ndarray, np.ndarray]],
    loadings: np.ndarray | None,
) -> Iterator[LinearMap]:
    ways = [(np.zeros(len(genes)), np.ones(len(genes)), np.inf)]
    for mean, scale in scalings:
        largest = np.abs((values - mean) / scale).max().round(4)
        # Values that end at a round number were clipped there, and new cells must be too.
        clips = [largest if largest % 0.5 == 0 else np.inf, *(clip for clip in _CLIPS if clip < largest)]
        ways += [(mean, scale, clip) for clip in clips]
    middle = positions.mean(axis=0)
    wanted = positions - middle
    for mean, scale, clip in ways:
        way = LinearMap(genes, mean, scale, clip, np.empty(0), middle)
        x = way.features(values)
        center = x.mean(axis=0)
        x -= center
        # The loadings of a PCA span what the genes share with its scores.
        for axes in [*([] if loadings is None else [loadings]), x.T @ wanted]:
            scores = x @ axes
            turn = np.linalg.lstsq(scores, wanted, rcond=1e-12)[0]
            miss = np.square(scores @ turn - wanted)[:, :n_dims].sum() / np.square(wanted[:, :n_dims]).sum()
            weights = axes @ turn
            yield replace(way, weights=weights, offset=middle - center @ weights, miss=miss, misfit=miss)
