"""Fates against clones and against simulated truth, beside a constant, exact OT and Sinkhorn."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import ot
import pandas as pd
from anndata import AnnData
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.neighbors import NearestCentroid

from benchmarks import _cases
from benchmarks._primed import weakly_primed
from benchmarks._report import print_table
from sc_sbm import datasets, get, tl

METHODS = ("constant", "exact OT", "Sinkhorn", "relaxed", "ε = 0.1", "default", '`"states"`')
WORM_GRAPH = {
    "ADL_parent": "ADL",
    "Neuroblast_ASG_AWA": "ASG_AWA",
    "ASG_AWA": ["ASG", "AWA"],
    "AWB": [],
    "AWC": [],
}


def discrete_fates(adata: AnnData, time_key: str, groupby: str, method: str) -> pd.DataFrame:
    """Carry the last day's labels back through POT's plans, with Waddington-OT's ε and relaxed marginals."""
    times, x = adata.obs[time_key].astype(float).to_numpy(), adata.obsm["X_pca"].astype(np.float64)
    fates = pd.get_dummies(adata.obs[groupby].astype(str), dtype=float)
    for later, earlier in pairwise(np.unique(times)[::-1]):
        cost = ot.dist(x[times == earlier], x[times == later])
        a, b, cost = *(ot.unif(n) for n in cost.shape), cost / np.median(cost)
        if method == "exact OT":
            plan = ot.emd(a, b, cost, numItermax=10**9)
        elif method == "Sinkhorn":
            plan = ot.sinkhorn(a, b, cost, 0.05, stopThr=1e-7)
        else:
            plan = ot.unbalanced.sinkhorn_unbalanced(a, b, cost, 0.05, (1, 50))
        fates.iloc[times == earlier] = len(a) * plan @ fates[times == later].to_numpy()
    return fates.div(fates.sum(axis=1), axis=0)


def our_fates(adata: AnnData, time_key: str, groupby: str, **options: Any) -> pd.DataFrame:
    tl.fit_bridge(adata, time_key, progress=False, **options)
    tl.fate_probabilities(adata, groupby)
    return get.fates(adata)


def predictions(adata: AnnData, time_key: str, groupby: str) -> list[pd.DataFrame]:
    """Return the fates of each method but the constant, and leave the default fit in `adata`."""
    found = [discrete_fates(adata, time_key, groupby, method) for method in METHODS[1:4]]
    settings: tuple[dict[str, Any], ...] = {"epsilon": 0.1}, {"growth_penalty": "states"}, {}
    sharp, states, default = (our_fates(adata, time_key, groupby, **options) for options in settings)
    return [*found, sharp, default, states]


def row(name: str, adata: AnnData, scores: list[float]) -> list[str]:
    return [name, *(f"{score:.3f}" for score in scores), f"{adata.uns['bridge']['params']['epsilon']:.2g}"]


def brier(predicted: np.ndarray, truth: np.ndarray) -> float:
    return float(np.square(predicted - truth).sum(axis=1).mean())


def larry() -> Iterator[list[str]]:
    adata = datasets.larry()
    truth, types = adata.obsm["clonal_fates"], list(adata.uns["clonal_fates_names"])
    known, even = ~np.isnan(truth).any(axis=1), np.arange(adata.n_obs) % 2 == 0
    mean = np.tile(truth[known].mean(axis=0), (adata.n_obs, 1))
    # Clonal fates are shares of the mature types, so undifferentiated descendants are dropped.
    found = [fates[types].to_numpy() + 0.001 * mean for fates in predictions(adata, "day", "cell_type")]
    found = [mean, *(fates / fates.sum(axis=1, keepdims=True) for fates in found)]
    tl.fate_probabilities(adata, "cell_type", terminal=types)
    for name, cells in (("all", known), ("even rows", known & even), ("odd rows", known & ~even)):
        terminal = brier(get.fates(adata).to_numpy()[cells], truth[cells])
        scores = [brier(fates[cells], truth[cells]) for fates in found]
        yield [*row(f"LARRY, {name} ({cells.sum()} cells)", adata, scores), f"{terminal:.3f}"]


def weinreb() -> list[str]:
    adata = datasets.weinreb()
    adata = adata[adata.obs["time_info"] != "2"].copy()
    clones, last = (
        sparse.csr_matrix(adata.obsm["X_clone"], dtype=float),
        (adata.obs["time_info"] == "6").to_numpy(),
    )
    types = pd.get_dummies(adata.obs["state_info"][last].astype(str), dtype=float)
    sisters = clones @ (clones[last].T @ types.to_numpy())
    cells = ~last & (sisters.sum(axis=1) > 0)
    truth = sisters[cells] / sisters[cells].sum(axis=1, keepdims=True)
    found = [
        fates[types.columns].to_numpy()[cells] for fates in predictions(adata, "time_info", "state_info")
    ]
    scores = [brier(fates, truth) for fates in (truth.mean(axis=0), *found)]
    return [*row(f"Weinreb, day 4 → 6 ({cells.sum()} cells)", adata, scores), "–"]


def worm() -> None:
    """Score every cell before the last bin, and the progenitors alone. A cell without fates has zeros."""
    adata = datasets.packer()
    truth, names = adata.obsm["true_fates"], list(adata.uns["true_fates_names"])
    early, young = (adata.obs["minute"] < 700).to_numpy(), ~adata.obs["cell_type"].isin(names).to_numpy()
    found = predictions(adata, "minute", "cell_type")
    found += [
        our_fates(adata, "minute", "cell_type", lineage=lineage, lineage_key="cell_type")
        for lineage in (dict.fromkeys(names, ()), WORM_GRAPH)
    ]
    tables, rows = [fates.reindex(columns=names).fillna(0).to_numpy() for fates in found], []
    for name, cells in (("all", early), ("progenitors", young)):
        scores = [
            brier(own, truth[cells]) for own in (truth[cells].mean(axis=0), *(own[cells] for own in tables))
        ]
        rows.append([f"{name} ({cells.sum()} cells)", *(f"{score:.3f}" for score in scores)])
    print_table(
        "The worm: Brier score against its lineage", ["cells", *METHODS, "final types", "whole graph"], rows
    )


def simulated(name: str, adata: AnnData, groupby: str, last_day: float) -> list[str]:
    cells = (adata.obs["day"] <= last_day).to_numpy()
    truth, names = adata.obsm["true_fates"][cells], list(adata.uns["true_fates_names"])
    found = [fates[names].to_numpy()[cells] for fates in predictions(adata, "day", groupby)]
    return row(
        name, adata, [np.abs(fates - truth).sum(axis=1).mean() / 2 for fates in (truth.mean(axis=0), *found)]
    )


def staying(
    name: str, build: Callable[..., AnnData], types: slice = slice(None), **options: object
) -> list[str]:
    """Return the share that keeps its type over 4 seeds: by exact OT, `transitions` and simulated paths."""
    scores = []
    for adata in (build(seed=seed) for seed in range(4)):
        day, kind, x = adata.obs["day"].to_numpy(), adata.obs["type"].to_numpy(), adata.obsm["X_pca"]
        first, last = np.flatnonzero(day == 0).repeat(8), day == day.max()
        tl.fit_bridge(adata, "day", progress=False, **options)
        ends = tl.predict(adata, day.max(), cells=day == 0, n_samples=8)
        stays = NearestCentroid().fit(x[last], kind[last]).predict(ends.obsm["X_pca"]) == kind[first]
        weights = ends.obs["weight"].to_numpy()
        exact = discrete_fates(adata, "day", "type", "exact OT").groupby([day, kind]).mean().loc[0]
        exact = [exact.loc[label, str(label)] for label in exact.index]
        paths = np.bincount(kind[first], weights * stays) / np.bincount(kind[first], weights)
        scores.append([np.mean(own[types]) for own in (exact, np.diag(tl.transitions(adata, "type")), paths)])
    return [name, *(f"{np.mean(own):.3f} ({min(own):.3f})" for own in zip(*scores, strict=True))]


def newcomers(n_seeds: int = 40) -> None:
    shares = []
    for adata in (_cases.newcomer(seed=seed) for seed in range(n_seeds)):
        tl.fit_bridge(adata, "day", progress=False)
        tl.fate_probabilities(adata, "type")
        last = adata[adata.obs["day"] == 1]
        ends = tl.predict(adata, 1, n_samples=8).obsm["X_pca"]
        reached = NearestCentroid().fit(last.obsm["X_pca"], last.obs["type"].to_numpy()).predict(ends) == 5
        shares.append([get.fates(adata)[5][adata.obs["day"] == 0].mean(), reached.mean()])
    rows = [
        [name, f"{min(own):.2%}", f"{max(own):.2%}"]
        for name, own in zip(("fates", "paths"), np.transpose(shares), strict=True)
    ]
    print_table(f"The share of a new type of 1%, over {n_seeds} seeds", ["by", "least", "most"], rows)


def steadiness() -> None:
    adata = datasets.msci()
    adata.obs["cluster"] = KMeans(12, n_init=3, random_state=0).fit_predict(adata.obsm["X_pca"])
    early, found = (adata.obs["day"] < 7).to_numpy(), []
    for fit_seed, read_seed in ((0, 0), (0, 1), (1, 0)):
        tl.fit_bridge(adata, "day", rng=fit_seed, progress=False)
        tl.fate_probabilities(adata, "cluster", rng=read_seed)
        found.append(get.fates(adata).to_numpy()[early])
    moves = [np.abs(other - found[0]).sum(axis=1).mean() / 2 for other in found[1:]]
    for resample in (False, True):
        tl.fate_stability(adata, n_repeats=2, resample=resample)
        moves.append(adata.obs["bridge_fate_instability"][early].mean())
    names = ("the read-out's rng", "the fit's rng", "other landmarks", "other landmarks and resampled cells")
    rows = [[name, f"{move:.3f}"] for name, move in zip(names, moves, strict=True)]
    print_table("MSCI chain, 12 fates: mean total variation", ["changed", "fates move by"], rows)


def main() -> None:
    warnings.simplefilter("ignore")
    print_table(
        "Brier score against later sisters",
        ["cells", *METHODS, "its ε", "with `terminal`"],
        [*larry(), weinreb()],
    )
    worm()
    rows = [
        simulated("`branching()`, days 0 to 2", datasets.branching(), "cell_type", 2),
        simulated("weakly primed, days 0 and 2", weakly_primed(), "type", 2),
        simulated("fork, strong diffusion", _cases.diffusing(0.7), "type", 0),
        simulated("fork, weak diffusion", _cases.diffusing(0.3), "type", 0),
    ]
    print_table("Total variation from the true fates", ["course", *METHODS, "its ε"], rows)
    rows = [
        staying("a type of 2% moves far", _cases.rare_traveller, slice(5, 6)),
        staying("10 types move", lambda seed: _cases.moving(10, seed=seed)),
        staying("60 types move", lambda seed: _cases.moving(60, seed=seed)),
        staying("20 close subtypes rest", _cases.close_subtypes),
        staying("10 types rest for 25 days", lambda seed: _cases.resting([40] * 10, 25, seed=seed)),
    ]
    print_table(
        "Staying in type: mean (least) of 4 seeds", ["course", "exact OT", "`transitions`", "paths"], rows
    )
    newcomers()
    steadiness()


if __name__ == "__main__":
    main()
