"""Plans in which each point has a kind, and a kind may become some kinds only.

`allowed` is kinds × kinds, from row to column. Where there is no such rule, all points are of kind 0.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

ANYTHING = np.ones((1, 1), dtype=bool)
_MOST_ROUNDS, _TOLERANCE = 500, 1e-7


def forced_flows(allowed: np.ndarray, supply: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """Return flows, (..., kinds, kinds), that meet all demand within reach, and change the supply least.

    Each kind takes its demand from the sources in turn, shunning those that are overdrawn. Every round is
    a plan that can be kept, and they converge to the one whose sources are closest to `supply` in KL.
    """
    flows = supply[..., :, None] * allowed * (demand[..., None, :] > 0)
    drawn = supply
    for _ in range(_MOST_ROUNDS):
        flows = flows * _ratio(supply, drawn)[..., None]
        flows = flows * _ratio(demand, flows.sum(axis=-2))[..., None, :]
        before, drawn = drawn, flows.sum(axis=-1)
        if np.abs(drawn - before).max() <= _TOLERANCE * demand.max():
            break
    return _ratio(flows, flows.sum(axis=(-2, -1), keepdims=True))


def forced_growth(allowed: np.ndarray, supply: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """Return the least growth of each kind, with a mean of 1, that lets the source become the target."""
    return _ratio(forced_flows(allowed, supply, demand).sum(axis=-1), supply / supply.sum(-1, keepdims=True))


@dataclass(frozen=True)
class Passage:
    """What `allowed` demands of one interval: each kind's `growth`, and the kinds that are `reached`."""

    growth: np.ndarray
    reached: np.ndarray

    @classmethod
    def of(
        cls,
        allowed: np.ndarray,
        sources: np.ndarray,
        weights: np.ndarray,
        targets: np.ndarray,
        mass: np.ndarray,
    ) -> Passage:
        """Join points of the kinds `sources`, which have `weights`, to `targets` with their `mass`."""
        supply, demand = np.bincount(sources, weights, len(allowed)), np.bincount(targets, mass, len(allowed))
        return cls(forced_growth(allowed, supply, demand), allowed[supply > 0].any(axis=0) & (demand > 0))


@dataclass(frozen=True)
class Kinds:
    """The kinds of two samples' points."""

    allowed: np.ndarray
    source: np.ndarray
    target: np.ndarray


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a / np.where(b > 0, b, np.inf)
