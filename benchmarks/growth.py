"""Growth, lineages and terminal states on simulations with a known answer."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from anndata import AnnData

from benchmarks import _biased, _cases, _lineages
from benchmarks._report import print_table
from sc_sbm import get, tl

N_SEEDS = 4
PENALTIES = (None, "sampling", "states", 1, 0.1)


def fitted(adata: AnnData, **options: Any) -> AnnData:
    """Fit in a few steps: the flow does not depend on training."""
    tl.fit_bridge(adata, "day", n_steps=10, interpolation="linear", progress=False, **options)
    return adata


def staying(build: Callable[[int], AnnData], **options: Any) -> str:
    shares = []
    for seed in range(N_SEEDS):
        table = tl.transitions(fitted(build(seed), **options), "type")
        shares.append(np.mean([table.loc[name, name] for name in table.index.intersection(table.columns)]))
    return f"{np.mean(shares):.3f} ({min(shares):.3f})"


def two_clusters(seed: int) -> AnnData:
    return _cases.from_counts([[500, 500], [850, 150]], 9 * np.eye(2, 10), np.random.default_rng(seed))


def front_over_back(seed: int) -> float:
    adata = fitted(_lineages.shifted(seed), growth_penalty=0.1)[:800]
    quarters = adata.obs["bridge_growth"].to_numpy()[adata.obsm["X_pca"][:, 0].argsort()].reshape(4, -1)
    return quarters[-1].mean() / quarters[0].mean()


def embryo(seed: int, **options: Any) -> float:
    tl.fate_probabilities(adata := fitted(_lineages.embryo(seed), **options), "type")
    errors = get.fates(adata).reindex(columns=range(6)).fillna(0) - adata.obsm["true_fates"]
    return np.square(errors).sum(axis=1)[adata.obs["day"] < 5].mean()


def slow_lineage(seed: int) -> float:
    tl.fate_probabilities(adata := fitted(_biased.unfinished(seed)), "type", terminal=[2, 3])
    return get.fates(adata)[2][(adata.obs["type"] == 0) & (adata.obs["day"] == 0)].mean()


def main() -> None:
    warnings.simplefilter("ignore")
    courses = {
        "two clusters go from 50:50 to 85:15": two_clusters,
        "five types, captured unequally": _biased.swaying,
        "a distant type falls from 7% to 2%": _biased.undercaptured,
        "25 days of 300 sampled cells": lambda seed: _cases.sampled(seed=seed),
        "two types that touch go from 50:50 to 75:25": _biased.overtaken,
    }
    rows = [[name, *(staying(build, growth_penalty=p) for p in PENALTIES)] for name, build in courses.items()]
    print_table(
        f"Staying in type: mean (least) of {N_SEEDS} seeds", ["`growth_penalty`", *map(repr, PENALTIES)], rows
    )
    seeds, known = range(N_SEEDS), {"final types": _lineages.FINAL, "the whole graph": _lineages.GRAPH}
    settings: dict[str, Any] = {"default": {}, '"states"': {"growth_penalty": "states"}}
    settings |= {name: {"lineage": lineage, "lineage_key": "type"} for name, lineage in known.items()}
    scores = [f"{np.mean([embryo(seed, **options) for seed in seeds]):.3f}" for options in settings.values()]
    print_table("A simulated embryo: Brier score", list(settings), [scores])
    print(
        "\nA cloud that moves, growth of the front over the back:",
        np.round(list(map(front_over_back, seeds)), 2),
    )
    print("A slow lineage keeps, with `terminal`:", np.round(list(map(slow_lineage, seeds)), 2))


if __name__ == "__main__":
    main()
