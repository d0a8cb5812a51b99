"""Courses with genes whose right answer is known. Each has obs["day"], obs["type"] and a PCA."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData

from sc_sbm import datasets


def held_back_weinreb(*, published: bool = False) -> tuple[AnnData, AnnData, AnnData]:
    """Return four fifths of Weinreb's cells, the others as genes alone, and those at their true positions.

    The PCA is of the reference's variable genes, logged, scaled and clipped; or else the `published` one,
    which does not follow exactly from the genes in the file.
    """
    import scanpy as sc

    cells = datasets.weinreb()
    obs = pd.DataFrame({"day": cells.obs["time_info"], "type": cells.obs["state_info"]})
    values, held = cells.X.astype(np.float64).log1p(), np.arange(cells.n_obs) % 5 == 0
    adata, query = (AnnData(values[own], obs=obs[own], var=cells.var[[]]) for own in (~held, held))
    if published:
        adata.obsm["X_pca"], positions = cells.obsm["X_pca"][~held], cells.obsm["X_pca"][held]
    else:
        sc.pp.highly_variable_genes(adata, n_top_genes=1000)
        adata.X = adata.X.toarray()
        sc.pp.scale(adata, max_value=10)
        sc.pp.pca(adata, 40)
        scaled = (query.X.toarray() - adata.var["mean"].to_numpy()) / adata.var["std"].to_numpy()
        positions = (scaled.clip(-10, 10) - adata.X.mean(axis=0)) @ adata.varm["PCs"]
    return adata, query, AnnData(obs=query.obs, obsm={"X_pca": positions})


def bursty_fork(
    seed: int = 0, priming: float = 0.0, bursts: float = 0.0, n: int = 600, n_genes: int = 300
) -> AnnData:
    """Count a fork, which 30 markers show from day 1. On day 0 only the five "Primed" genes can tell.

    They do so by `priming`, in logs. `bursts` is the overdispersion of every gene.
    """
    rng = np.random.default_rng(seed)
    day, side = np.repeat([0, 1, 2], n)[:, None], rng.choice([-1, 1], (3 * n, 1))
    rates = np.tile(rng.lognormal(0.3, 0.6, n_genes), (3 * n, 1))
    rates[:, :5] *= np.exp(priming * side * (day < 2))
    rates[:, 5:35] *= np.exp(0.8 * day * (side == np.resize([-1, 1], 30)))
    rates[:, 35:70] *= 1 + day
    if bursts:
        rates *= rng.gamma(1 / bursts, bursts, rates.shape)
    counts = rng.poisson(rates / rates.mean(axis=1, keepdims=True) * rng.lognormal(0.7, 0.35, (3 * n, 1)))
    values = np.log1p(2 * counts / counts.mean(axis=1, keepdims=True))
    obs = pd.DataFrame({"day": day[:, 0], "type": np.where(day < 2, "P", np.where(side > 0, "A", "B"))[:, 0]})
    adata = AnnData(values, obs=obs.rename(index=str), layers={"counts": counts})
    adata.var_names = [f"{'Primed' if gene < 5 else 'Gene'}{gene}" for gene in range(n_genes)]
    centred = values - values.mean(axis=0)
    adata.obsm["X_pca"] = centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-31:-1]
    return adata


def treated_genes(
    seed: int = 0,
    design: str = "unpaired",
    *,
    effect: float = 1.0,
    gap: float = 10.0,
    starts: tuple[float, float] = (0.3, 0.6),
    ends: tuple[float, float] | None = None,
    n: int = 240,
    n_replicates: int = 4,
    n_genes: int = 150,
) -> AnnData:
    """Put two kinds of progenitors `gap` apart; "drug" raises the gene "Hit" in the first, on day 0.

    That kind is the share `starts` of each condition, and its fate A the share `ends`, by default the same.
    Ten markers follow the kind, and ten its position. Replicates are "unpaired", "paired" or of "one day".
    """
    rng = np.random.default_rng(seed)
    arm, replicate, late = (np.repeat(own.ravel(), n) for own in np.indices((2, n_replicates, 2)))
    first = rng.random(len(arm)) < np.where(late, np.take(ends or starts, arm), np.take(starts, arm))
    x = rng.standard_normal((len(arm), 8))
    x[:, 0] += 7 * late
    x[:, 1] += np.where(late, 10, gap) * (first - 0.5)
    means = np.tile(rng.uniform(1, 4, n_genes), (len(arm), 1))
    means[:, 0] += effect * (first & (arm == 1) & (late == 0))
    means[:, 1:11] += 2 * first[:, None]
    means[:, 11:21] += 0.2 * x[:, [1]]
    means += rng.normal(0, rng.lognormal(-2.5, 0.4, n_genes), (2, n_replicates, 2, n_genes))[
        arm, replicate, late
    ]
    if design == "paired":
        means += rng.normal(0, 0.6, (n_replicates, n_genes))[replicate]
    obs = pd.DataFrame({"day": 3 * late, "condition": pd.Categorical.from_codes(arm, ["vehicle", "drug"])})
    obs["type"] = np.array(["pB", "pA", "B", "A"])[2 * late + first]
    obs["replicate"] = replicate + n_replicates * (
        arm * (design != "paired") + 2 * late * (design == "one day")
    )
    adata = AnnData(rng.normal(means, 0.5), obs=obs.rename(index=str), obsm={"X_pca": x})
    adata.var_names = ["Hit", *(f"{'Marker' if gene < 21 else 'Gene'}{gene}" for gene in range(1, n_genes))]
    return adata
