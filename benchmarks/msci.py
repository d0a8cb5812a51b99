"""The paper's MSCI table and its sweep of ε, beside the paper's figures and the baselines."""

from __future__ import annotations

import argparse
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

import sc_sbm
from benchmarks import _methods
from benchmarks._msci import SET_UPS, SetUp
from benchmarks._report import print_table

# Gushchin et al. 2024, table 2 and appendix B.2, by number of PCs.
PUBLISHED = {
    "independent plan": {50: "2.347 ± 0.11", 100: "2.174 ± 0.08", 1000: "1.35 ± 0.05"},
    "minibatch plan": {50: "2.33 ± 0.09", 100: "2.172 ± 0.08", 1000: "1.33 ± 0.05"},
    "ε = 0.3": {50: "2.37 ± 0.11", 100: "2.169 ± 0.11", 1000: "1.310 ± 0.06"},
    "ε = 0.03": {50: "2.349 ± 0.09", 100: "2.32 ± 0.09", 1000: "1.279 ± 0.05"},
    "ε = 0.01": {50: "2.404 ± 0.12", 100: "2.28 ± 0.07", 1000: "1.309 ± 0.04"},
}
PAPERS_MODEL = {"epsilon": 0.1, "prior": "brownian"}
OPTIONS = {
    "default": {},
    "independent plan": PAPERS_MODEL,
    "minibatch plan": PAPERS_MODEL | {"plan": "minibatch"},
}
OPTIONS |= {f"ε = {epsilon}": PAPERS_MODEL | {"epsilon": epsilon} for epsilon in (0.3, 0.03, 0.01)}


def interval(scores: list[float]) -> str:
    """Average the set-ups, and give the mean over seeds with its 95% interval."""
    by_seed = np.reshape(scores, (len(SET_UPS), -1)).mean(axis=0)
    return f"{by_seed.mean():.3f} ± {stats.sem(by_seed) * stats.t.ppf(0.975, len(by_seed) - 1):.3f}"


def midpoint_spread(set_up: SetUp) -> np.ndarray:
    """Return each PC's standard deviation at the fitted bridge's midpoint, over the mean of the ends'."""
    middle = sc_sbm.tl.predict(set_up.adata, (set_up.days[0] + set_up.days[2]) / 2).obsm["X_pca"]
    return 2 * middle.std(axis=0) / (set_up.cells[0].std(axis=0) + set_up.cells[2].std(axis=0))


def measure(n_pcs: int, options: argparse.Namespace) -> None:
    adata = sc_sbm.datasets.msci(n_pcs)
    methods: dict[str, Callable[..., _methods.Fit]] = {
        name: partial(_methods.ours, **settings) for name, settings in OPTIONS.items()
    }
    methods["paper's recipe"] = _methods.paper_recipe
    held_out, last_days, spreads = defaultdict(list), [], []
    for set_up in (SetUp(adata, days) for days in SET_UPS):
        for name, method in methods.items():
            last = []
            for seed in range(options.seeds):
                middle, end, _ = method(set_up.cells[0], set_up.cells[2], set_up.share, seed)()()
                held_out[name].append(set_up.held_out(middle))
                if name in ("default", "paper's recipe"):
                    last.append(set_up.last_day(end))
            if last:
                ranges = [f"{np.mean(s):.3f} ({min(s):.3f} to {max(s):.3f})" for s in zip(*last, strict=True)]
                last_days.append([set_up.name, name, *ranges])
        sc_sbm.tl.fit_bridge(adata, "day", set_up.days[0], set_up.days[2], n_pcs=None)
        spreads.append(midpoint_spread(set_up))
        for seed in range(options.seeds):
            scores = sc_sbm.metrics.holdout(adata, rng=seed).query("method != 'bridge'")
            for method, score in zip(scores["method"], scores["energy_distance"], strict=True):
                held_out[f"baseline: {method}"].append(score / 2)
    rows = [
        [name, interval(scores), PUBLISHED.get(name, {}).get(n_pcs, "–")] for name, scores in held_out.items()
    ]
    print_table(
        f"Held-out day at {n_pcs} PCs (halved energy distance)", ["method", "here", "published"], rows
    )
    header = ["days", "method", "last day", "cluster shares"]
    print_table(f"Last day at {n_pcs} PCs: mean (range) over seeds", header, last_days)
    print(
        f"\nAt the midpoint, each PC's spread is {np.min(spreads):.2f} to {np.max(spreads):.2f} of the ends'."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pcs", type=int, nargs="+", default=[50, 100, 1000])
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    for n_pcs in options.pcs:
        try:
            measure(n_pcs, options)
        except FileNotFoundError as error:
            print(f"\nSkipped {n_pcs} PCs. {error}")


if __name__ == "__main__":
    main()
