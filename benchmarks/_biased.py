"""Simulated courses on which a bridge is biased, each with obs["day"], obs["type"] and its true fates."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData

from benchmarks._cases import from_counts
from sc_sbm.datasets._pca import add_pca


def with_fates(adata: AnnData, leads_to: np.ndarray | None = None) -> AnnData:
    """Add `obsm["true_fates"]` from a table of types × types. Default: every type stays."""
    types = adata.obs["type"].cat
    adata.obsm["true_fates"] = (np.eye(len(types.categories)) if leads_to is None else leads_to)[types.codes]
    adata.uns["true_fates_names"] = types.categories.to_numpy()
    return adata


def _padded(centers: object, n_dims: int = 25) -> np.ndarray:
    given = np.asarray(centers, dtype=float)
    return np.concatenate([given, np.zeros((*given.shape[:-1], n_dims - given.shape[-1]))], axis=-1)


def overtaken(seed: int = 0, n_cells: int = 800) -> AnnData:
    """Two resting types touch. The first triples, and the second does not divide."""
    counts = np.array([[2, 2], [3, 1]]) * n_cells // 4
    return with_fates(from_counts(counts, _padded([[0], [4.2]]), np.random.default_rng(seed)))


def undercaptured(seed: int = 0, n_cells: int = 1500) -> AnnData:
    """Fork a progenitor, beside a distant resting type that falls from 7% of the cells to 2%."""
    counts = np.array([[93, 0, 0, 7], [0, 59, 39, 2]]) * n_cells // 100
    centers = _padded([[0, 0, 0], [4, 5, 0], [4, -5, 0], [0, 0, 18]])
    leads_to = np.array([[0, 59 / 98, 39 / 98, 0], *np.eye(4)[1:]])
    return with_fates(from_counts(counts, centers, np.random.default_rng(seed)), leads_to)


def swaying(seed: int = 0) -> AnnData:
    """Five separate types that drift, captured in other shares on each of four days."""
    rng = np.random.default_rng(seed)
    counts = [rng.multinomial(800, shares) for shares in rng.dirichlet([3] * 5, 4)]
    centers = rng.normal(0, 1.7, (5, 20)) + rng.normal(0, 0.4, (4, 5, 20)).cumsum(axis=0)
    return with_fates(from_counts(counts, centers, rng))


def side_by_side(seed: int = 0, n_days: int = 6, n_cells: int = 600) -> AnnData:
    """Two lineages that never switch travel close together, and part on the last day."""
    gaps = [*[1.6] * (n_days - 1), 5]
    centers = _padded([[[2 * day, gap], [2 * day, -gap]] for day, gap in enumerate(gaps)])
    return with_fates(from_counts([[n_cells // 2] * 2] * n_days, centers, np.random.default_rng(seed)))


def unfinished(seed: int = 0, n_cells: int = 800) -> AnnData:
    """Progenitors 0 and 1 mature into types 2 and 3: by the last day, 15% and 85% of them."""
    counts = np.array([[20, 20, 0, 0], [17, 3, 3, 17]]) * n_cells // 40
    centers = _padded([[[2 * day, 3.2], [2 * day, -3.2], [7, 4], [7, -4]] for day in range(2)])
    leads_to = np.array([[0.85, 0, 0.15, 0], [0, 0.15, 0, 0.85], *np.eye(4)[2:]])
    return with_fates(from_counts(counts, centers, np.random.default_rng(seed)), leads_to)


def late_choice(seed: int = 0, priming: float = 0.0, n_cells: int = 600, n_genes: int = 300) -> AnnData:
    """Count a fork that markers show from day 1. On day 0 six genes foretell it, by `priming`."""
    rng, day = np.random.default_rng(seed), np.arange(3).repeat(n_cells)
    side = rng.choice([-1, 1], len(day))
    logs = np.tile(rng.normal(0.6, 0.7, n_genes), (len(day), 1))
    logs[:, :30] += np.outer(0.4 * day * side, np.resize([1, -1], 30))
    logs[:, 30:36] += priming * ((day < 2) * side)[:, None]
    logs[:, 36:80] += 0.4 * day[:, None]
    counts = rng.poisson(np.exp(logs) * rng.lognormal(0, 0.25, (len(day), 1)))
    totals = counts.sum(axis=1, keepdims=True)
    expression = np.log1p(counts * np.median(totals) / totals).astype(np.float32)
    obs = pd.DataFrame({"day": day, "type": pd.Categorical(np.where(day < 2, 0, 1 + (side > 0)))})
    adata = AnnData(expression, obs=obs.rename(index=str), layers={"counts": counts})
    add_pca(adata, expression, 25)
    return with_fates(adata, np.array([[0, 0.5, 0.5], *np.eye(3)[1:]]))
