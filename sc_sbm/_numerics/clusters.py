"""k-means on small samples.

scikit-learn's brings pools of threads of its own and draws its seeds one at a time, which takes longer than
a whole fit should.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

_SEEDING_ROUNDS = 32
_CHUNK = 4096
_CACHED_FLOATS = 2**16


def k_means(
    x: np.ndarray,
    n_clusters: int,
    rng: np.random.Generator,
    *,
    weights: np.ndarray | None = None,
    seeds: np.ndarray | None = None,
    n_iterations: int = 8,
) -> np.ndarray:
    """Label the rows of `x` from 0 up, with at most `n_clusters` labels and none unused.

    The rows `seeds` are the first centres; the others are drawn as in k-means++, several at a time.
    """
    x = x - x.mean(axis=0)
    mass = np.ones(len(x)) if weights is None else weights
    norms, gaps = np.einsum("nd,nd->n", x, x), np.full(len(x), np.inf)
    chosen = new = rng.integers(len(x), size=1) if seeds is None or not len(seeds) else seeds[:n_clusters]
    while len(chosen) < n_clusters:
        gaps = np.minimum(gaps, norms + (norms[new, None] - 2 * x[new] @ x.T).min(axis=0))
        cumulative = np.cumsum(mass * np.where(gaps > 1e-6 * norms, gaps, 0))
        if not cumulative[-1] > 0:
            break
        n_new = min(math.ceil(n_clusters / _SEEDING_ROUNDS), n_clusters - len(chosen))
        new = np.unique(np.searchsorted(cumulative, rng.random(n_new) * cumulative[-1]))
        chosen = np.r_[chosen, new]
    labels = renumbered(nearest(x, x[chosen])[0])
    for _ in range(n_iterations - 1):
        labels = renumbered(nearest(x, cluster_means(x, labels, weights))[0])
    return labels


def nearest(x: np.ndarray, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's nearest centre, and its squared distance from it."""
    labels, distances = np.empty(len(x), np.int64), np.einsum("nd,nd->n", x, x)
    directions, norms = -2 * centers.T, np.einsum("kd,kd->k", centers, centers)
    for first in range(0, len(x), _CHUNK):
        rows = slice(first, first + _CHUNK)
        scores = x[rows] @ directions
        scores += norms
        labels[rows] = scores.argmin(axis=1)
        distances[rows] += scores[np.arange(len(scores)), labels[rows]]
    return labels, distances


def squared_distances(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return all squared distances between two samples near the origin, of which one is small."""
    distances = x @ (-2 * y.T)
    distances += np.einsum("nd,nd->n", x, x)[:, None]
    distances += np.einsum("nd,nd->n", y, y)
    return distances


def moments(x: np.ndarray, origin: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Return the weighted means of ``x − origin`` and of its square, (2, D), in float64."""
    weights = np.full(len(x), 1 / len(x)) if weights is None else weights / weights.sum()
    sums, size = np.zeros((2, x.shape[1])), max(_CACHED_FLOATS // x.shape[1], 1)
    with np.errstate(over="ignore", invalid="ignore"):
        for first in range(0, len(x), size):
            own, offsets = weights[first : first + size], x[first : first + size].astype(np.float64)
            offsets -= origin
            sums[0] += own @ offsets
            sums[1] += own @ np.square(offsets, out=offsets)
    return sums


def cluster_means(x: np.ndarray, labels: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Return the weighted mean of the rows with each label."""
    weights = np.ones(len(x)) if weights is None else weights
    return membership(labels, (weights / np.bincount(labels, weights)[labels]).astype(x.dtype)) @ x


def membership(labels: np.ndarray, values: np.ndarray, n_labels: int | None = None) -> sparse.csc_matrix:
    """Return the matrix, labels × rows, that sums each label's rows with the factors `values`."""
    shape = (n_labels or int(labels.max()) + 1, len(labels))
    return sparse.csc_matrix((values, labels, np.arange(len(labels) + 1)), shape=shape)


def renumbered(labels: np.ndarray) -> np.ndarray:
    """Close the gaps that unused labels leave."""
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
