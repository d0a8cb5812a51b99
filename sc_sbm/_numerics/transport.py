"""Exact transport between small samples, and drawing rows by weight."""

from __future__ import annotations

import numpy as np
import torch


def exact_plan(x: np.ndarray, y: np.ndarray, x_mass: np.ndarray | None = None) -> np.ndarray:
    """Solve optimal transport between two small samples near the origin."""
    import ot  # slow to import

    x_mass = ot.unif(len(x)) if x_mass is None else x_mass / x_mass.sum()
    # In torch, as NumPy's BLAS threads would go on spinning on the cores that training needs next.
    cost = -(torch.tensor(x, dtype=torch.float64) @ torch.tensor(y, dtype=torch.float64).T).numpy()
    # Shifting rows and columns leaves the plan as it is, and the simplex then needs fewer pivots.
    cost -= cost.mean(axis=1, keepdims=True)
    cost -= cost.min(axis=0)
    return ot.emd(
        x_mass, ot.unif(len(y)), cost / (cost.max() or 1.0), numItermax=10**7, check_marginals=False
    )


def systematic_sample(weights: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw `n` rows in proportion to their weights, repeating a row only as often as its weight demands."""
    order = rng.permutation(len(weights))
    cumulative = np.cumsum(weights[order])
    return order[np.searchsorted(cumulative, (np.arange(n) + rng.random()) / n * cumulative[-1])]
