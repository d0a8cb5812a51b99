"""Plans: ways to draw the pairs of endpoints that bridge matching trains on."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from sc_sbm._numerics.kinds import Kinds, forced_flows
from sc_sbm._numerics.transport import exact_plan

PairSampler: TypeAlias = Callable[[int, np.random.Generator], tuple[Any, Any]]
# The same, and where points have kinds, the sources' rows.
Pairs: TypeAlias = Callable[[int, np.random.Generator], tuple[np.ndarray, ...]]

# The paper's minibatch. The cost of an exact plan grows faster than its size, so larger batches are split.
_MINIBATCH = 128


def pair_sampler(
    plan: str, x0: np.ndarray, x1: np.ndarray, weights: np.ndarray, kinds: Kinds | None = None
) -> Pairs:
    """Draw allowed pairs from two samples, independently or by exact transport within minibatches."""
    cumulative = np.cumsum(weights)
    partners = None if kinds is None else _partners(kinds, weights)

    def draw(n: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        rows = np.searchsorted(cumulative, rng.random(n) * cumulative[-1])
        columns = rng.integers(len(x1), size=n) if partners is None else partners(rows, rng)
        if plan == "minibatch":
            batches = np.arange(n) // _MINIBATCH + (0 if kinds is None else n * kinds.target[columns])
            for own in (batches == batch for batch in np.unique(batches)):
                columns[own] = columns[own][exact_plan(x0[rows[own]], x1[columns[own]]).argmax(axis=1)]
        return (x0[rows], x1[columns]) if kinds is None else (x0[rows], x1[columns], rows)

    return draw


def _partners(kinds: Kinds, weights: np.ndarray) -> Callable[[np.ndarray, np.random.Generator], np.ndarray]:
    """Return a function that draws a kind for each source, and then a target of that kind."""
    n_kinds, by_kind = len(kinds.allowed), kinds.target.argsort(kind="stable")
    sizes = np.bincount(kinds.target, minlength=n_kinds)
    flows = forced_flows(kinds.allowed, np.bincount(kinds.source, weights, n_kinds), sizes).cumsum(axis=1)

    def draw(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        own = flows[kinds.source[rows]]
        ends = (own > rng.random((len(rows), 1)) * own[:, -1:]).argmax(axis=1)
        return by_kind[(sizes.cumsum() - sizes)[ends] + rng.integers(sizes[ends])]

    return draw
