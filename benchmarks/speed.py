"""Speed on MSCI at 100 PCs: the fit beside the paper's recipe, idle and on busy cores, and every read-out."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from sklearn.cluster import KMeans

from benchmarks import _methods
from benchmarks._msci import SET_UPS, SetUp
from benchmarks._report import print_table, timed
from sc_sbm import datasets, pl, tl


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


def main() -> None:
    adata, rows = datasets.msci(100), []
    for set_up in (SetUp(adata, days) for days in SET_UPS):
        fit = partial(tl.fit_bridge, adata, "day", set_up.days[0], set_up.days[2], progress=False)
        idle = median_seconds(fit)
        paper = timed(_methods.paper_recipe(set_up.cells[0], set_up.cells[2], set_up.share, 0))[1]
        with busy_cores():
            busy = median_seconds(fit)
        rows.append(
            [
                set_up.name,
                f"{idle:.2f}",
                f"{paper:.1f}",
                f"{paper / idle:.0f}",
                f"{busy:.2f}",
                f"{busy / idle:.1f}",
            ]
        )
    header = ["days", "`fit_bridge`", "paper's recipe", "times as fast", "on busy cores", "times as slow"]
    print_table("One bridge, in seconds", header, rows)

    adata.obs["cluster"] = clusters = KMeans(12, n_init=1, random_state=0).fit_predict(adata.obsm["X_pca"])
    first, last = (np.bincount(clusters[adata.obs["day"] == day]).argmax() for day in (2, 7))
    calls = {
        "fit_bridge": partial(tl.fit_bridge, adata, "day", progress=False),
        "fate_probabilities": partial(tl.fate_probabilities, adata, "cluster"),
        "transitions": partial(tl.transitions, adata, "cluster"),
        "push": partial(tl.push, adata, "cluster", first),
        "pull": partial(tl.pull, adata, "cluster", last),
        "pl.sankey": lambda: plt.close(pl.sankey(adata, "cluster", show=False).figure),
        "coupling": partial(tl.coupling, adata),
    }
    seconds = {name: median_seconds(call, 5) for name, call in calls.items()}
    rows = [
        [f"`{name}`", f"{value:.2f}", f"{value / seconds['fit_bridge']:.1f}"]
        for name, value in seconds.items()
    ]
    print_table("The chain through all four days", ["call", "seconds", "in fits"], rows)


if __name__ == "__main__":
    main()
