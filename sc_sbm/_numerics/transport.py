"""Exact transport between small samples, and drawing rows by weight."""

from __future__ import annotations

import numpy as np
import ot
import torch


def half_squared_distances(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the transport cost between two small samples."""
    # In torch, as NumPy's BLAS threads would go on spinning on the cores that training needs next.
    a, b = torch.tensor(x, dtype=torch.float64), torch.tensor(y, dtype=torch.float64)
    return (0.5 * a.square().sum(1)[:, None] + 0.5 * b.square().sum(1)).addmm_(a, b.T, alpha=-1).numpy()


def exact_plan(
    x: np.ndarray, y: np.ndarray, x_mass: np.ndarray | None = None, y_mass: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Solve optimal transport between two small samples: the plan, and the dual potential on `x`."""
    x_mass = np.full(len(x), 1 / len(x)) if x_mass is None else x_mass / x_mass.sum()
    y_mass = np.full(len(y), 1 / len(y)) if y_mass is None else y_mass / y_mass.sum()
    cost = half_squared_distances(x, y)
    # Shifting rows and columns leaves the plan as it is, and the simplex then needs fewer pivots.
    row_cost = cost.mean(axis=1)
    cost -= row_cost[:, None]
    cost -= cost.min(axis=0)
    unit = cost.max() or 1.0
    plan, log = ot.emd(x_mass, y_mass, cost / unit, numItermax=10**7, log=True, check_marginals=False)
    return plan, log["u"] * unit + row_cost


def systematic_sample(weights: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw `n` rows in proportion to their weights, repeating a row only as often as its weight demands."""
    order = rng.permutation(len(weights))
    cumulative = np.cumsum(weights[order])
    return order[np.searchsorted(cumulative, (np.arange(n) + rng.random()) / n * cumulative[-1])]
