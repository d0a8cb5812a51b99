"""Plans: ways to draw the pairs of endpoints that bridge matching trains on."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from sc_sbm._numerics.transport import exact_plan

PairSampler: TypeAlias = Callable[[int, np.random.Generator], tuple[Any, Any]]

# The paper's minibatch. The cost of an exact plan grows faster than its size, so larger batches are split.
_MINIBATCH = 128


def pair_sampler(plan: str, x0: np.ndarray, x1: np.ndarray, weights: np.ndarray) -> PairSampler:
    """Draw pairs from two samples, independently or by exact transport within minibatches."""
    cumulative = np.cumsum(weights)

    def draw(n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        sources = x0[np.searchsorted(cumulative, rng.random(n) * cumulative[-1])]
        targets = x1[rng.integers(len(x1), size=n)]
        if plan == "minibatch":
            for first in range(0, n, _MINIBATCH):
                rows = slice(first, first + _MINIBATCH)
                targets[rows] = targets[rows][exact_plan(sources[rows], targets[rows]).argmax(axis=1)]
        return sources, targets

    return draw
