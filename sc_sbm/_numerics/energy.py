"""The energy distance between two weighted samples, in bounded memory."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

_TILE = 512
_MOST_EXACT_POINTS = 20_000
_BLOCK_POINTS = 1_000


def energy(
    x: np.ndarray, y: np.ndarray, x_weights: np.ndarray, y_weights: np.ndarray, rng: np.random.Generator
) -> float:
    """Estimate ``2 E|x − y| − E|x − x'| − E|y − y'|`` without bias, in linear time on large samples."""
    across = mean_distance(x, y, x_weights, y_weights, rng)
    return 2 * across - mean_spread(x, x_weights, rng) - mean_spread(y, y_weights, rng)


def mean_distance(
    x: np.ndarray,
    y: np.ndarray,
    x_weights: np.ndarray,
    y_weights: np.ndarray,
    rng: np.random.Generator,
    *,
    single: bool = False,
) -> float:
    """Estimate ``E|x − y|``: from every pair, or on large samples from the pairs within random blocks.

    `single` halves the time, and leaves about five digits.
    """
    exact = len(x) * len(y) <= _MOST_EXACT_POINTS**2
    n_blocks = 1 if exact else math.ceil(min(len(x), len(y)) / _BLOCK_POINTS)
    total = mass = 0.0
    for i, j in zip(_blocks(len(x), n_blocks, rng), _blocks(len(y), n_blocks, rng), strict=True):
        total += _weighted_distances(x[i], y[j], x_weights[i], y_weights[j], same=False, single=single)
        mass += x_weights[i].sum() * y_weights[j].sum()
    return float(total / mass)


def mean_spread(
    x: np.ndarray, weights: np.ndarray, rng: np.random.Generator, *, single: bool = False
) -> float:
    """Estimate ``E|x − x'|`` from pairs of distinct points."""
    total = mass = 0.0
    for i in _blocks(len(x), 1 if len(x) <= _MOST_EXACT_POINTS else math.ceil(len(x) / _BLOCK_POINTS), rng):
        total += _weighted_distances(x[i], x[i], weights[i], weights[i], same=True, single=single)
        mass += 2 * weights[i][1:] @ np.cumsum(weights[i][:-1])
    return float(total / mass)


def _blocks(n: int, n_blocks: int, rng: np.random.Generator) -> list[np.ndarray]:
    return np.array_split(np.arange(n) if n_blocks == 1 else rng.permutation(n), n_blocks)


def _weighted_distances(
    x: np.ndarray, y: np.ndarray, x_weights: np.ndarray, y_weights: np.ndarray, *, same: bool, single: bool
) -> float:
    # Distances come from inner products, which a large offset would swamp.
    origin = np.median(x[:_TILE], axis=0).astype(np.float64)
    unit, dtype = float(np.abs(y[:_TILE] - origin).max()) or 1.0, torch.float32 if single else torch.float64

    def tiles(points: np.ndarray, weights: np.ndarray) -> list[tuple[Tensor, Tensor, Tensor]]:
        scaled = torch.from_numpy((points - origin) / unit).to(dtype)
        columns = scaled, scaled.square().sum(1), torch.tensor(weights, dtype=dtype)
        return list(zip(*(column.split(_TILE) for column in columns), strict=True))

    total, right = 0.0, tiles(y, y_weights)
    for i, (a, a_norms, a_weights) in enumerate(right if same else tiles(x, x_weights)):
        for j in range(i if same else 0, len(right)):
            b, b_norms, b_weights = right[j]
            distances = (a_norms[:, None] + b_norms).addmm_(a, b.T, alpha=-2).clamp_(min=0).sqrt_()
            if same and i == j:
                distances.fill_diagonal_(0)
            total += float(a_weights @ distances @ b_weights) * (2 if same and i != j else 1)
    return total * unit
