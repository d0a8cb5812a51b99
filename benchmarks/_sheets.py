"""Simulated sample sheets with known transitions, in obs "day", "type", "replicate" and "condition"."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData

CHANCE = 0.4
CONDITIONS = ("control", "treated")

Sample = tuple[str, str, int, np.ndarray, np.ndarray]  # replicate, condition, day, types and positions


def gathered(samples: Iterable[Sample]) -> AnnData:
    """Join samples into one study."""
    samples = list(samples)
    tables = [
        pd.DataFrame({"replicate": name, "condition": condition, "day": day, "type": types})
        for name, condition, day, types, _ in samples
    ]
    obs = pd.concat(tables, ignore_index=True).rename(index=str)
    return AnnData(obs=obs, obsm={"X_pca": np.concatenate([sample[-1] for sample in samples])})


def forked(rng: np.random.Generator, name: str, condition: str, day: int, chance: float, n: int) -> Sample:
    """On day 0 all cells are "low". Later they have parted, and are "high" with some chance."""
    x, high = rng.normal(size=(n, 5)), (rng.random(n) < chance) & (day > 0)
    x[:, :2] += (day > 0) * np.c_[np.full(n, 5), np.where(high, 5, -5)]
    return name, condition, day, np.where(high, "high", "low"), x


def mice(rng: np.random.Generator, effect: float, n_mice: int = 4) -> AnnData:
    """Each mouse gives one day and 100 to 300 cells, and its chance varies by 0.1."""
    return gathered(
        forked(rng, f"{condition}{day}{i}", condition, day, rng.normal(mean, 0.1), rng.integers(100, 300))
        for condition, mean in zip(CONDITIONS, (CHANCE, CHANCE + effect), strict=True)
        for day in (0, 1)
        for i in range(n_mice)
    )


def paired(rng: np.random.Generator, effect: float) -> AnnData:
    """Four donors whose chances vary by 0.15, each in both conditions, with 300 to 600 cells a day."""
    return gathered(
        forked(rng, f"donor{i}", condition, day, chance + shift, rng.integers(300, 600))
        for i, chance in enumerate(rng.normal(CHANCE, 0.15, 4))
        for condition, shift in zip(CONDITIONS, (0, effect), strict=True)
        for day in (0, 1)
    )


def other_mix(
    rng: np.random.Generator,
    effect: float,
    gap: float,
    starts: tuple[float, float] = (0.55, 0.2),
    n: int = 800,
) -> AnnData:
    """Two types lie `gap` apart in 25 dimensions and rest, but `effect` of the treated "low" become "high".

    Three replicates a condition start with the shares `starts` of "high".
    """
    samples = []
    for condition, start, switch in zip(CONDITIONS, starts, (0, effect), strict=True):
        for i in range(3):
            for day, share in enumerate([start, start + switch * (1 - start)]):
                x, high = rng.normal(size=(n, 25)), rng.random(n) < share
                x[:, :2] += np.c_[np.full(n, 3 * day), gap * high]
                samples.append((f"{condition}{i}", condition, day, np.where(high, "high", "low"), x))
    return gathered(samples)


def split(
    rng: np.random.Generator, adata: AnnData, sizes: tuple[int, int], lost: str | None = None
) -> AnnData:
    """Draw two conditions from each day of a study. The treated lose 4 in 5 last cells of the type `lost`."""
    rows, conditions = [], []
    for day, own in adata.obs.groupby("day").indices.items():
        first, rest = np.split(rng.permutation(own), [sizes[0]])
        if day == adata.obs["day"].max():
            rest = rest[(adata.obs["cell_type"].to_numpy()[rest] != lost) | (rng.random(len(rest)) < 0.2)]
        rows += [*first, *rest[: sizes[1]]]
        conditions += np.repeat(CONDITIONS, sizes).tolist()
    obs = adata.obs.iloc[rows].assign(condition=conditions).rename(columns={"cell_type": "type"})
    return AnnData(obs=obs, obsm={"X_pca": adata.obsm["X_pca"][rows]})
