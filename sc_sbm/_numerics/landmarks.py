"""A cloud of points as a few hundred small clusters, and the separate states that these form."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sc_sbm._numerics.clusters import cluster_means, k_means, nearest, renumbered, squared_distances

_POINTS_PER_LANDMARK = 12
_COARSE_LANDMARKS, _MOST_COARSE, _COARSE_POINTS = 96, 768, 8
_LEAST_STATE = 5
# Separate states are this many of their clusters' deviations apart, and this many of the cloud's units, or
# chance gaps would part a line.
_LEAST_DEVIATIONS, _LEAST_GAP = 4.0, 0.7
# A point lies between two clusters if it has gone over 35% of the way from its own to the other.
_CONTESTED = 0.3
_LEAST_CONTESTED_SHARE = 0.04


@dataclass(frozen=True)
class Landmarks:
    """Clusters of `points`, which are centred on `origin` and in units of `unit`, as float32 needs.

    Where points have kinds, all of one landmark are of one, which `kinds` gives.
    """

    points: np.ndarray
    origin: np.ndarray
    unit: float
    labels: np.ndarray
    kinds: np.ndarray

    @classmethod
    def of(
        cls, x: np.ndarray, n_landmarks: int, rng: np.random.Generator, kinds: np.ndarray | None = None
    ) -> Landmarks:
        """Cluster `x`, in any order of its rows alike; small, remote groups get landmarks of their own."""
        origin = x.mean(axis=0, dtype=np.float64)
        points = x - origin.astype(x.dtype)
        unit = float(np.abs(points).mean(dtype=np.float64)) or 1.0
        points = np.divide(points, unit, out=points).astype(np.float32, copy=False)
        origin = origin.astype(x.dtype).astype(np.float64)
        if kinds is None or not kinds.any():
            labels = _clustered(points, n_landmarks, rng)
            return cls(points, origin, unit, labels, np.zeros(labels.max() + 1, dtype=np.int64))
        labels = np.empty(len(x), dtype=np.int64)
        owners: list[int] = []
        for kind in np.unique(kinds).tolist():
            own = kinds == kind
            found = _clustered(points[own], math.ceil(n_landmarks * own.mean()), rng)
            labels[own] = len(owners) + found
            owners += [kind] * (found.max() + 1)
        return cls(points, origin, unit, labels, np.array(owners))

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of points of each landmark."""
        return np.bincount(self.labels)

    @cached_property
    def centers(self) -> np.ndarray:
        """The mean of each landmark's points, in the data's own units."""
        return self.origin + self.unit * self.scaled_centers.astype(np.float64)

    @cached_property
    def states(self) -> np.ndarray:
        """Each landmark's state: landmarks with points between them share one. A few strays have -1."""
        rows = np.sort(self.labels.argsort(kind="stable")[:: max(len(self.labels) // 8192, 1)])
        labels, n = self.labels[rows], len(self.sizes)
        distances = squared_distances(self.points[rows], self.scaled_centers)
        # A point pulls its own centre toward itself, in many dimensions by far; measure without it.
        own = (
            distances[np.arange(len(rows)), labels]
            * (self.sizes / np.maximum(self.sizes - 1, 1))[labels] ** 2
        )
        distances[np.arange(len(rows)), labels] = np.inf
        rivals = distances.argmin(axis=1)
        gaps = squared_distances(self.scaled_centers, self.scaled_centers)
        contested = distances[np.arange(len(rows)), rivals] - own < _CONTESTED * gaps[labels, rivals]
        counts = np.bincount(labels[contested] * n + rivals[contested], minlength=n * n).reshape(n, n)
        seen = np.bincount(labels, minlength=n)
        links = counts + counts.T >= np.maximum(_LEAST_CONTESTED_SHARE * np.minimum.outer(seen, seen), 2)
        # A cluster within a large state has so many rivals that no single one need stand out.
        crowded = np.flatnonzero(4 * counts.sum(axis=1) > seen)
        links[crowded, counts[crowded].argmax(axis=1)] = True
        # Too few points lie between clusters in a thin tail, or between tiny ones, to tell them apart.
        variances = (
            np.maximum(np.bincount(labels, own, n) / np.maximum(seen, 1), own.mean()) / self.points.shape[1]
        )
        links |= gaps < np.maximum(
            _LEAST_DEVIATIONS**2 * np.maximum.outer(variances, variances), _LEAST_GAP**2
        )
        states = connected_components(sparse.csr_matrix(links), directed=False)[1]
        large = np.bincount(states, self.sizes) >= _LEAST_STATE
        return np.where(large[states], np.cumsum(large)[states] - 1, -1)

    @property
    def n_states(self) -> int:
        """The number of separate states, at least 1."""
        return max(int(self.states.max()) + 1, 1)

    @property
    def variance(self) -> float:
        """The variance within landmarks, per dimension; never zero."""
        residuals = self.points[:4096] - self.scaled_centers[self.labels[:4096]]
        return (float(np.square(residuals).mean()) + 1e-4) * self.unit**2

    @cached_property
    def spread(self) -> float:
        """The points' total variance."""
        return float(np.einsum("nd,nd->n", self.points, self.points).mean(dtype=np.float64)) * self.unit**2

    def detached(self) -> Landmarks:
        """Return the same landmarks without their points, small enough to send to other machines."""
        return Landmarks(
            self.scaled_centers, self.origin, self.unit, np.arange(len(self.scaled_centers)), self.kinds
        )

    def nearest(self, x: np.ndarray, kinds: np.ndarray | None = None) -> np.ndarray:
        """Return the nearest landmark of other points; with `kinds`, among those of their own."""
        points = np.divide(x - self.origin, self.unit, dtype=np.float32)
        return nearest_of_kind(points, kinds, self.scaled_centers, self.kinds)

    @cached_property
    def scaled_centers(self) -> np.ndarray:
        """The centres in the units of `points`."""
        return cluster_means(self.points, self.labels)


def _clustered(points: np.ndarray, n_landmarks: int, rng: np.random.Generator) -> np.ndarray:
    n_spare = n_landmarks // 8
    sample = points[evenly_spread(points, _POINTS_PER_LANDMARK * n_landmarks)]
    centers = cluster_means(sample, k_means(sample, n_landmarks - n_spare, rng, n_iterations=2))
    labels, distances = nearest(points, centers)

    # Farthest first, among the points that the sample's clusters serve worst.
    worst = np.argsort(-distances)[: 8 * n_spare]
    remote, gaps = points[worst], distances[worst]
    between = squared_distances(remote, remote)
    spare: list[int] = []
    while len(spare) < n_spare and gaps.max() > 1e-4:
        spare.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, between[spare[-1]])
    if spare:
        others, closer = nearest(points, remote[spare])
        labels = np.where(closer < distances, len(centers) + others, labels)
    return renumbered(labels)


def nearest_of_kind(
    x: np.ndarray, kinds: np.ndarray | None, centers: np.ndarray, center_kinds: np.ndarray
) -> np.ndarray:
    """Return each point's nearest centre of its own kind, or of any if there is none."""
    if kinds is None or not center_kinds.any():
        return nearest(x, centers)[0]
    labels = np.empty(len(x), dtype=np.int64)
    for kind in np.unique(kinds):
        among = np.flatnonzero((center_kinds == kind) | (kind not in center_kinds))
        labels[kinds == kind] = among[nearest(x[kinds == kind], centers[among])[0]]
    return labels


def coarse_landmarks(x: np.ndarray, rng: np.random.Generator, kinds: np.ndarray | None = None) -> Landmarks:
    """Return as few landmarks as show the separate states."""
    n_landmarks = _COARSE_LANDMARKS
    while True:
        n = max(min(len(x) // _COARSE_POINTS, n_landmarks), min(len(x), 8))
        landmarks = Landmarks.of(x, n, rng, kinds)
        if 3 * landmarks.n_states < n_landmarks or n_landmarks >= min(len(x) // _COARSE_POINTS, _MOST_COARSE):
            return landmarks
        n_landmarks *= 2


def evenly_spread(x: np.ndarray, n: int) -> np.ndarray:
    """Choose at most `n` rows, evenly along the first column, so that the rows' order does not matter."""
    order = np.lexsort([x[:, -1], x[:, 0]])
    return order if len(x) <= n else order[np.linspace(0, len(x) - 1, n).astype(np.int64)]


def stratified(labels: np.ndarray, weights: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Choose about `n` rows of some weight, a few of each label; their weights keep each label's total."""
    rows = np.flatnonzero(weights > 0)
    if len(rows) <= n:
        return rows, weights[rows]
    rows = rows[labels[rows].argsort(kind="stable")]
    sizes, totals = np.bincount(labels[rows]), np.bincount(labels[rows], weights[rows])
    quotas = np.minimum(np.maximum(np.ceil(n * sizes / len(rows)), 4), sizes).astype(np.int64)
    owners = np.repeat(np.arange(len(sizes)), quotas)
    ranks = np.arange(len(owners)) - (np.cumsum(quotas) - quotas)[owners]
    rows = rows[(np.cumsum(sizes) - sizes)[owners] + ranks * sizes[owners] // quotas[owners]]
    return rows, weights[rows] * totals[owners] / np.bincount(owners, weights[rows])[owners]


def cost_logits(x: np.ndarray, centers: np.ndarray, epsilon: float | np.ndarray) -> np.ndarray:
    """Return ``−|x − center|² / 2ε``, in float32 where that resolves it; ε may differ by dimension."""
    origin, root = centers.mean(axis=0), np.sqrt(2 * epsilon)
    a, b = (x - origin) / root, (centers - origin) / root
    if max(np.einsum("nd,nd->n", side, side).max() for side in (a, b)) < 1e4:
        a, b = a.astype(np.float32), b.astype(np.float32)
    return np.negative(squared_distances(a, b))
