"""Speed on MSCI at 100 PCs: the fit beside the paper's recipe, idle and on busy cores, and every read-out."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import cycle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import torch
from anndata import AnnData
from sklearn.cluster import KMeans

from benchmarks import _methods
from benchmarks._msci import SET_UPS, SetUp
from benchmarks._report import print_table, timed
from sc_sbm import datasets, pl, tl
from sc_sbm._flow import kept

LINEAGES = {
    "12 final types": {kind: [] for kind in range(12)},
    "a tree of 12": {
        kind: [child for child in (2 * kind + 1, 2 * kind + 2) if child < 12] for kind in range(12)
    },
    "6 final types, 6 unnamed": {kind: [] for kind in range(6)},
}


def median_seconds(call: Callable[[], object], n_runs: int = 7) -> float:
    call()
    return float(np.median([timed(call)[1] for _ in range(n_runs)]))


@contextmanager
def busy_cores() -> Iterator[None]:
    """Keep every core busy with another process, for two minutes at most."""
    spin = "import time\nend = time.time() + 120\nwhile time.time() < end: pass"
    others = [subprocess.Popen([sys.executable, "-c", spin]) for _ in range(os.cpu_count() or 1)]
    try:
        yield
    finally:
        for other in others:
            other.kill()
            other.wait()


def one_bridge(adata: AnnData, n_runs: int) -> None:
    """Each run times the paper's recipe once, and the fit beside it; the runs take the two spans in turn."""
    rows = []
    for run, days in zip(range(n_runs), cycle(SET_UPS)):
        set_up = SetUp(adata, days)
        fit = partial(tl.fit_bridge, adata, "day", days[0], days[2], progress=False)
        idle = median_seconds(fit)
        paper = timed(_methods.paper_recipe(set_up.cells[0], set_up.cells[2], set_up.share, run))[1]
        with busy_cores():
            busy = median_seconds(fit, 3)
        figures = f"{idle:.2f} {paper:.1f} {paper / idle:.0f} {busy:.2f} {busy / idle:.1f}"
        rows.append([set_up.name, *figures.split()])
    header = ["days", "`fit_bridge`", "paper's recipe", "times as fast", "on busy cores", "times as slow"]
    print_table("One bridge, in seconds", header, rows)


def chain(adata: AnnData, n_rounds: int = 5) -> None:
    """Let the calls take turns, so that all meet the same load. The first round only imports."""
    adata.obs["cluster"] = clusters = KMeans(12, n_init=1, random_state=0).fit_predict(adata.obsm["X_pca"])
    first, last = (np.bincount(clusters[adata.obs["day"] == day]).argmax() for day in (2, 7))
    fit = partial(tl.fit_bridge, adata, "day", progress=False)
    questions = {
        "`fate_probabilities`": partial(tl.fate_probabilities, adata, "cluster"),
        "then `transitions`": partial(tl.transitions, adata, "cluster"),
        "then `push`": partial(tl.push, adata, "cluster", first),
        "then `pull`": partial(tl.pull, adata, "cluster", last),
        "then `coupling`": partial(tl.coupling, adata),
    }
    with_growth = {'`growth_penalty="states"`': partial(fit, growth_penalty="states")} | {
        f"`lineage`: {name}": partial(fit, lineage=lineage, lineage_key="cluster")
        for name, lineage in LINEAGES.items()
    }

    def one_round() -> dict[str, float]:
        seconds = {"`fit_bridge`": timed(fit)[1]}
        kept.forget()
        seconds |= {name: timed(call)[1] for name, call in questions.items()}
        seconds["these five together"] = sum(seconds[name] for name in questions)
        seconds["then `pl.sankey`"] = timed(
            lambda: plt.close(pl.sankey(adata, "cluster", show=False).figure)
        )[1]
        with warnings.catch_warnings(action="ignore"):  # Clusters are no true lineage.
            return seconds | {f"a fit with {name}": timed(call)[1] for name, call in with_growth.items()}

    seconds = pd.DataFrame([one_round() for _ in range(1 + n_rounds)][1:]).median()
    rows = [[name, f"{value:.2f}", f"{value / seconds.iloc[0]:.2f}"] for name, value in seconds.items()]
    print_table("The chain through all four days", ["call", "seconds", "in fits"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--runs", type=int, default=3, help="runs of the paper's recipe; 0 for the chain alone"
    )
    n_runs, adata = parser.parse_args().runs, datasets.msci(100)
    print(f"torch has {torch.get_num_threads()} threads.")
    if n_runs:
        one_bridge(adata, n_runs)
    chain(adata)


if __name__ == "__main__":
    main()
