"""Simulated courses for growth and lineages, each with obs["day"], obs["type"] and a PCA."""

from __future__ import annotations

import numpy as np
from anndata import AnnData

from benchmarks._biased import with_fates
from benchmarks._cases import from_counts

# Of `embryo`. The ancestors of type 5 were not sampled.
FINAL = {2: [], 3: [], 4: [], 5: []}
GRAPH = {0: [2], 1: [3, 4], 5: []}


def embryo(seed: int = 0, n_cells: int = 300) -> AnnData:
    """Two progenitors mature over six days, and every type is captured in other shares on each."""
    rng, days = np.random.default_rng(seed), np.arange(6)
    young = np.array([1, 0.85, 0.4, 0.1, 0, 0])
    old, late = 1 - young, np.array([0, 0, 0.3, 1, 1, 1])
    shares = np.c_[young, young, old, old, old, late] * rng.lognormal(0, 0.5, (6, 6))
    counts = [rng.multinomial(n_cells, own / own.sum()) for own in shares]
    centers = rng.normal(0, 0.8, (6, 30))
    centers[2:5] += centers[[0, 1, 1]]
    centers = centers * (1 + 0.1 * days[:, None, None]) + rng.normal(0, 0.3, (6, 1, 30)).cumsum(axis=0)
    return with_fates(
        from_counts(counts, centers, rng), np.r_[[np.eye(6)[2], [0, 0, 0, 0.5, 0.5, 0]], np.eye(6)[2:]]
    )


def shifted(seed: int = 0, step: float = 5.0, n_dims: int = 20, n_cells: int = 800) -> AnnData:
    """One cloud moves along its first axis, and nothing divides."""
    centers = step * np.eye(n_dims)[0] * np.arange(2)[:, None, None]
    return from_counts([[n_cells]] * 2, centers, np.random.default_rng(seed))
