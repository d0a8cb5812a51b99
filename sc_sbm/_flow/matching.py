"""A sparse transport plan between two large samples, with exact marginals, in near-linear time."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sc_sbm._numerics.transport import exact_plan

_DIRECTION_POINTS = 256
_POWER_ITERATIONS = 4


def sparse_plan(
    x: np.ndarray, y: np.ndarray, x_mass: np.ndarray, leaf_size: int, rng: np.random.Generator
) -> sparse.coo_matrix:
    """Match `x`, with the given masses, to `y`, with equal ones; the plan sums to 1.

    Both samples are cut in two at equal mass along their widest direction, again and again, and the leaves
    are solved exactly. That is close to optimal when the two are samples of nearly one distribution.
    """
    origin = y.mean(axis=0, dtype=np.float64)
    unit = np.abs(y[:_DIRECTION_POINTS] - origin).mean() or 1.0
    x, y = (np.divide(side - origin, unit, dtype=np.float32) for side in (x, y))
    pending = [((np.arange(len(x)), x_mass / x_mass.sum()), (np.arange(len(y)), np.full(len(y), 1 / len(y))))]
    entries = []
    while pending:
        (i, i_mass), (j, j_mass) = pending.pop()
        if len(i) * len(j) <= leaf_size**2:
            plan = exact_plan(x[i], y[j], i_mass, j_mass)[0]
            rows, columns = plan.nonzero()
            entries.append((plan[rows, columns] * j_mass.sum(), i[rows], j[columns]))
            continue
        direction = _widest_direction(y[rng.choice(j, _DIRECTION_POINTS)], rng)
        pending += zip(
            _halves(i, i_mass, x[i] @ direction), _halves(j, j_mass, y[j] @ direction), strict=True
        )
    mass, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.coo_matrix((mass, (rows, columns)), shape=(len(x), len(y)))


def _widest_direction(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    points = points - points.mean(axis=0)
    direction = rng.standard_normal(points.shape[1], dtype=np.float32)
    for _ in range(_POWER_ITERATIONS):
        direction = (points @ direction) @ points
        direction /= np.abs(direction).max() or 1.0
    return direction


def _halves(rows: np.ndarray, mass: np.ndarray, position: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Cut at half the mass; the point on the cut goes to both sides, with a part of its mass each."""
    order = np.argsort(position)
    rows, mass = rows[order], mass[order]
    lower = np.clip(mass.sum() / 2 - (np.cumsum(mass) - mass), 0, mass)
    return [(rows[part > 1e-9 * mass], part[part > 1e-9 * mass]) for part in (lower, mass - lower)]
