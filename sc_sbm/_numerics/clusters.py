"""k-means on small samples."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

_ITERATIONS = 10
_SEED_TRIALS = 4


def k_means(x: Tensor, n_clusters: int, rng: np.random.Generator) -> Tensor:
    """Label the rows of `x` from 0 up, with at most `n_clusters` labels and none unused.

    Greedy k-means++ and Lloyd's steps, in torch: scikit-learn's brings two more pools of threads, which
    spin against torch's for longer than the clustering takes.
    """
    x = x - x.mean(0)
    norms = x.square().sum(1)
    nearest = torch.full_like(norms, torch.inf)
    chances = np.ones(len(x))
    seeds: list[int] = []
    while len(seeds) < n_clusters and chances.any():
        cumulative = np.cumsum(chances)
        trials = torch.from_numpy(np.searchsorted(cumulative, rng.random(_SEED_TRIALS) * cumulative[-1]))
        distances = torch.addmm(norms[trials, None] + norms, x[trials], x.T, alpha=-2).minimum(nearest)
        best = distances.sum(1).argmin()
        seeds.append(int(trials[best]))
        nearest = distances[best]
        chances = nearest.clamp(min=0).numpy()
    centers = x[seeds]
    for _ in range(_ITERATIONS):
        closest = torch.addmm(centers.square().sum(1), x, centers.T, alpha=-2).argmin(1)
        _, labels, sizes = closest.unique(return_inverse=True, return_counts=True)
        centers = x.new_zeros(len(sizes), x.shape[1]).index_add_(0, labels, x) / sizes[:, None]
    return labels
