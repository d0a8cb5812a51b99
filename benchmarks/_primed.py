"""A simulated course with count noise, whose progenitors are only weakly primed."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.special import expit, softmax

from sc_sbm.datasets._pca import add_pca

DAYS = (0, 2, 4, 6)
FATES = ("A", "B", "C")
_DIRECTIONS = np.array([[1, 0], [-0.5, 0.866], [-0.5, -0.866]])
_STEP = 0.1
_SISTERS = 200


def _advance(states: np.ndarray, start: float, stop: float, rng: np.random.Generator) -> np.ndarray:
    """Diffuse in a plane whose three wells deepen with time, so that chance decides, and time hardens."""
    for time in np.arange(start, stop - _STEP / 2, _STEP):
        wells = 4 * softmax(_DIRECTIONS @ states.T, axis=0).T @ _DIRECTIONS
        states = (
            states + _STEP * 0.15 * time * (wells - states) + rng.normal(0, 0.7 * _STEP**0.5, states.shape)
        )
    return states


def weakly_primed(n_per_day: int = 800, n_genes: int = 500, seed: int = 0) -> AnnData:
    """Return cells with `obsm["true_fates"]`: the shares of 200 simulated futures of each cell."""
    rng = np.random.default_rng(seed)
    days = np.repeat(DAYS, n_per_day)
    clouds = [_advance(rng.normal(0, 0.6, (n_per_day, 2)), 0, day, rng) for day in DAYS]
    ends = [
        _advance(x.repeat(_SISTERS, axis=0), day, DAYS[-1], rng) for x, day in zip(clouds, DAYS, strict=True)
    ]
    reached = (np.concatenate(ends) @ _DIRECTIONS.T).argmax(axis=1)
    leanings = np.concatenate(clouds) @ _DIRECTIONS.T

    # Each gene follows a lineage, the cell's age, a passing state such as the cell cycle, or nothing.
    programs = np.c_[leanings, rng.normal(days, 0.7) / 2, rng.normal(1, 1, (len(days), 3)), 0 * days]
    program = rng.choice(8, n_genes, p=[0.1, 0.1, 0.1, 0.15, 0.03, 0.03, 0.03, 0.46])
    activity = expit(programs[:, program] - rng.uniform(0, 3, n_genes))
    counts = rng.poisson(activity * rng.lognormal(1, 0.8, n_genes) * rng.lognormal(0, 0.3, (len(days), 1)))
    totals = counts.sum(axis=1, keepdims=True)
    expression = np.log1p(counts * np.median(totals) / totals).astype(np.float32)

    mature = (leanings.max(axis=1) > 2.5) | (days == DAYS[-1])
    types = np.where(mature, np.array(FATES)[leanings.argmax(axis=1)], "progenitor")
    adata = AnnData(expression, obs=pd.DataFrame({"day": days, "type": types}).rename(index=str))
    add_pca(adata, expression, 30)
    adata.obsm["true_fates"] = np.eye(3)[reached].reshape(len(days), _SISTERS, 3).mean(axis=1)
    adata.uns["true_fates_names"] = np.array(FATES, dtype=object)
    return adata
