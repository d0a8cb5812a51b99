"""Whether the checks warn where they should, and how often ranges and intervals hold the truth."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData

import sc_sbm
from benchmarks import _biased, _cases
from benchmarks._primed import weakly_primed
from benchmarks._report import print_table
from sc_sbm._trust.checks import CHECKS
from sc_sbm._trust.subject import Subject

Case = Callable[..., AnnData]
BIAS_CHECKS = ("capture", "growth", "chain", "alike", "priming")
# The answers come from the flow, which training does not move.
FEW_STEPS = 20


def branching(seed: int) -> AnnData:
    adata = sc_sbm.datasets.branching(rng=seed)
    adata.obs["type"] = adata.obs["cell_type"]
    return adata


def worm(seed: int) -> AnnData:
    adata = sc_sbm.datasets.packer()
    adata.obs["day"], adata.obs["type"] = adata.obs["minute"], adata.obs["cell_type"]
    return adata


def staying(case: Case) -> Case:
    return lambda seed: _biased.with_fates(case(seed=seed))


def newcomer(seed: int) -> AnnData:
    leads_to = np.eye(6)
    leads_to[0, [0, 5]] = 0.95, 0.05
    return _biased.with_fates(_cases.newcomer(seed=seed), leads_to)


JUDGED: dict[str, Case] = {
    "One of two touching types outgrows the other": _biased.overtaken,
    "A distant type is captured less": _biased.undercaptured,
    "Close lineages over six days": _biased.side_by_side,
    "Counts without priming": _biased.late_choice,
    "Counts with priming": partial(_biased.late_choice, priming=0.6),
    "Ten types that move": staying(partial(_cases.moving, 10)),
    "`datasets.branching`": branching,
}
OTHERS: dict[str, Case] = {
    "Swaying shares": _biased.swaying,
    "Unfinished lineages": _biased.unfinished,
    "Resting types": staying(partial(_cases.resting, [60] * 8, 5)),
    "A chain of small samples": staying(partial(_cases.sampled, 12)),
    "Close subtypes": staying(_cases.close_subtypes),
    "A rare traveller": staying(_cases.rare_traveller),
    "A newcomer": newcomer,
    "A diffusing fork": partial(_cases.diffusing, 0.7),
    "Weak priming": weakly_primed,
}


def fitted(case: Case, seed: int) -> AnnData:
    adata = case(seed=seed)
    sc_sbm.tl.fit_bridge(adata, "day", n_steps=FEW_STEPS, rng=seed)
    return adata


def warned(adata: AnnData, seed: int) -> list[str]:
    subject = Subject.of(adata, "bridge", "type", None, seed)
    checks = (check for check in CHECKS if check.__name__ in BIAS_CHECKS)
    return [check.__name__ for check in checks if check(subject).status == "warning"]


def coverage(adata: AnnData, t0: float | None = None) -> pd.DataFrame:
    """Return for each transition to the last day whether the interval, and the widened range, hold it."""
    first = (adata.obs["day"] == (adata.obs["day"].min() if t0 is None else t0)).to_numpy()
    fates = pd.DataFrame(np.asarray(adata.obsm["true_fates"])[first], columns=adata.uns["true_fates_names"])
    truth = fates.groupby(adata.obs["type"].to_numpy()[first]).mean().stack()
    table = sc_sbm.tl.transition_intervals(adata, "type", t0=t0).merge(
        sc_sbm.tl.sensitivity(adata, "type", t0=t0).drop(columns="share")
    )
    table = table.assign(
        truth=truth.reindex(pd.MultiIndex.from_frame(table[["source", "target"]])).to_numpy()
    )
    table = table.dropna(subset="truth")
    below, above = table["share"] - table["lower"], table["upper"] - table["share"]
    return table.assign(
        interval=table["truth"].between(table["lower"] - 1e-9, table["upper"] + 1e-9),
        widened=table["truth"].between(table["least"] - below - 1e-9, table["most"] + above + 1e-9),
        width=table["most"] - table["least"],
    )


def summary(name: str, table: pd.DataFrame) -> list[str]:
    large = table[table[["share", "truth"]].max(axis=1) >= 0.05]
    held = [f"{rows[column].mean():.0%}" for rows in (table, large) for column in ("interval", "widened")]
    return [name, str(len(table)), *held[:2], str(len(large)), *held[2:], f"{table['width'].max():.2f}"]


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("part", choices=["checks", "ranges"])
    options.add_argument("--seeds", type=int, help="default: 10 for the checks, and 2 for the ranges")
    options.add_argument("--no-worm", action="store_true", help="leave out the real data")
    arguments = options.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if arguments.part == "checks":
        seeds, rows = range(arguments.seeds or 10), []
        for name, case in (JUDGED | ({} if arguments.no_worm else {"The worm": worm})).items():
            found = [check for seed in seeds for check in warned(fitted(case, seed), seed)]
            rows.append([name, *map(found.count, BIAS_CHECKS)])
        print_table(f"Warnings in {len(seeds)} seeds", ["case", *BIAS_CHECKS], rows)
        return
    tables = {
        name: pd.concat([coverage(fitted(case, seed)) for seed in range(arguments.seeds or 2)])
        for name, case in (JUDGED | OTHERS).items()
    }
    tables["All simulations"] = pd.concat(tables.values())
    if not arguments.no_worm:
        adata = fitted(worm, 0)
        tables["The worm, from each day"] = pd.concat(
            [coverage(adata, t) for t in np.unique(adata.obs["day"])[:-1]]
        )
    header = [
        "case",
        "transitions",
        "interval",
        "widened range",
        "of 5% or more",
        "interval",
        "widened range",
    ]
    print_table(
        "The truth lies within", [*header, "widest range"], [summary(*item) for item in tables.items()]
    )


if __name__ == "__main__":
    main()
