"""Two days of any size, for timing: eight cell types that drift, and whose shares change."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData

_N_TYPES = 8
_BLOCK = 100_000


def atlas(n_cells: int, n_dims: int = 50) -> AnnData:
    rng = np.random.default_rng(0)
    spectrum = (6 / np.sqrt(1 + np.arange(n_dims))).astype(np.float32)
    centers = rng.standard_normal((_N_TYPES, n_dims), dtype=np.float32) * spectrum
    drifts = rng.standard_normal((_N_TYPES, n_dims), dtype=np.float32) * spectrum / 3
    day = rng.integers(2, size=n_cells, dtype=np.int8)
    types = (_N_TYPES * rng.random(n_cells) ** (1 + 0.3 * day)).astype(np.int8)
    x = np.empty((n_cells, n_dims), dtype=np.float32)
    for first in range(0, n_cells, _BLOCK):
        rows = slice(first, first + _BLOCK)
        noise = rng.standard_normal(x[rows].shape, dtype=np.float32) * (1 + spectrum / 3)
        x[rows] = centers[types[rows]] + day[rows, None] * drifts[types[rows]] + noise
    names = [f"type {number}" for number in range(_N_TYPES)]
    obs = pd.DataFrame({"day": day, "type": pd.Categorical.from_codes(types, names)})
    return AnnData(obs=obs.set_axis(obs.index.astype(str)), obsm={"X_pca": x})
