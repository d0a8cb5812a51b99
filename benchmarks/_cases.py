"""Small simulated courses whose right answer is known. Each has obs["day"], obs["type"] and a PCA."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData


def from_counts(
    counts: Sequence[Sequence[int]],
    centers: np.ndarray,
    rng: np.random.Generator,
    days: Sequence[float] | None = None,
) -> AnnData:
    """Scatter `counts[day][type]` cells with unit noise about `centers`: (types, D), or one set a day."""
    table = np.asarray(counts)
    step, kind = (np.repeat(index.ravel(), table.ravel()) for index in np.indices(table.shape))
    centers = np.broadcast_to(centers, (*table.shape, centers.shape[-1]))
    x = centers[step, kind] + rng.standard_normal((len(step), centers.shape[-1]))
    obs = pd.DataFrame(
        {"day": step if days is None else np.asarray(days)[step], "type": pd.Categorical(kind)}
    )
    return AnnData(obs=obs.rename(index=str), obsm={"X_pca": x.astype(np.float32)})


def resting(sizes: Sequence[int], n_days: int, n_dims: int = 20, seed: int = 0) -> AnnData:
    """Separate types that neither move nor change in number."""
    rng = np.random.default_rng(seed)
    return from_counts([sizes] * n_days, rng.normal(0, 2, (len(sizes), n_dims)), rng)


def sampled(n_days: int = 25, n_cells: int = 300, n_types: int = 6, seed: int = 0) -> AnnData:
    """Separate types that drift a little, and whose shares vary by chance alone."""
    rng = np.random.default_rng(seed)
    centers = rng.normal(0, 2, (n_types, 20)) + rng.normal(0, 0.12, (n_days, n_types, 20)).cumsum(axis=0)
    return from_counts(rng.multinomial(n_cells, [1 / n_types] * n_types, n_days), centers, rng)


def moving(n_types: int, n_cells: int = 1800, seed: int = 0) -> AnnData:
    """Separate types, each of which takes a long step of its own."""
    rng = np.random.default_rng(seed)
    centers = rng.normal(0, [[[2.15]], [[1.45]]], (2, n_types, 30)).cumsum(axis=0)
    return from_counts([[n_cells // n_types] * n_types] * 2, centers, rng)


def close_subtypes(seed: int = 0) -> AnnData:
    """Twenty resting types in five families, within which they are about 7 noise units apart."""
    rng = np.random.default_rng(seed)
    centers = rng.normal(0, 4, (5, 1, 30)) + rng.normal(0, 0.9, (5, 4, 30))
    return from_counts([[150] * 20] * 2, centers.reshape(20, 30), rng)


def with_rare_type(counts: Sequence[Sequence[int]], distance: float, seed: int = 0) -> AnnData:
    """Five common types, and a sixth that ends `distance` from its start, or if new, from the first type."""
    rng = np.random.default_rng(seed)
    centers = rng.normal(0, [[[1.5]], [[0.3]]], (2, 6, 30)).cumsum(axis=0)
    direction = rng.standard_normal(30)
    centers[1, 5] = centers[0, 5 if counts[0][5] else 0] + distance * direction / np.linalg.norm(direction)
    return from_counts(counts, centers, rng)


def rare_traveller(seed: int = 0) -> AnnData:
    return with_rare_type([[294] * 5 + [30]] * 2, 10, seed)


def newcomer(n_cells: int = 5000, n_new: int = 50, seed: int = 0) -> AnnData:
    each = n_cells // 5
    return with_rare_type([[each] * 5 + [0], [each - n_new, *[each] * 4, n_new]], 20, seed)


def diffusing(noise: float, n_cells: int = 600, seed: int = 0) -> AnnData:
    """Cells without measurement noise, which diffuse along a valley that forks; with true fates on day 0."""
    rng, step = np.random.default_rng(seed), 0.05

    def advance(x: np.ndarray, days: int) -> np.ndarray:
        for _ in range(round(days / step)):
            along, across = x[:, :1], x[:, 1:2]
            fork = (along / 3).clip(0, 1) * across * (1 - (across / 3) ** 2)
            force = np.c_[np.full(len(x), 1.5), fork, -2 * noise**2 * x[:, 2:]]
            x = x + step * force + rng.normal(0, noise * step**0.5, x.shape)
        return x

    x = np.concatenate([advance(rng.normal(0, 0.5, (n_cells, 30)), day) for day in range(5)])
    obs = pd.DataFrame({"day": np.arange(5).repeat(n_cells), "type": np.where(x[:, 1] > 0, "up", "down")})
    truth = np.full(len(x), np.nan)
    truth[:n_cells] = (
        (advance(x[:n_cells, :2].repeat(200, axis=0), 4)[:, 1] > 0).reshape(-1, 200).mean(axis=1)
    )
    obsm = {"X_pca": x.astype(np.float32), "true_fates": np.c_[1 - truth, truth]}
    return AnnData(
        obs=obs.rename(index=str), obsm=obsm, uns={"true_fates_names": np.array(["down", "up"], object)}
    )
