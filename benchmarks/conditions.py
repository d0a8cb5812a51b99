"""Measure the coverage, false alarms and power of intervals and comparisons over simulated studies."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.stats import multivariate_normal

from benchmarks import _sheets
from benchmarks._report import parser, print_table, timed
from sc_sbm import core, datasets, tl
from sc_sbm._flow.flow import Flows
from sc_sbm._flow.tables import LabelFlow
from sc_sbm._model.storage import load_model
from sc_sbm._statistics.estimates import Estimate

N_DONORS, N_CELLS, N_DIMS = 4, 200, 5
PARTS = ["sheets", "diffusion", "fairness", "larry", "refits"]
# Shares come from plans that are balanced on the cells, so short training gives the same ones.
QUICK: dict[str, Any] = {"n_steps": 1, "n_components": 2, "n_paths": 1, "interpolation": "linear"}
DESIGN: dict[str, Any] = {"replicate_key": "replicate", "group_key": "condition", **QUICK}
STEP, DRIFT_SPREAD, DRIFT = 0.7, 0.08, 0.4
HEADER = ["study", "question", "truth", "bias", "covers the truth", "covers truth + bias", "p < 0.05"]
# The studies on which the rules were chosen have lower seeds.
FIRST_SEED = 1000

Study = tuple[AnnData, dict[str, float]]  # with the true share of each condition and sample
Generator = np.random.Generator


def diffusion(rng: Generator, n_cells: int = N_CELLS) -> Study:
    """One cloud spreads from a shared day 0 through days 1 and 2, and a threshold cuts it into two types."""

    def sample(name: str, condition: str, day: int, drift: float) -> Any:
        x = np.sqrt(1 + day * STEP**2) * rng.normal(size=(n_cells, N_DIMS))
        x[:, 0] += day * drift
        return name, condition, day, np.where(x[:, 0] > 0, "high", "low"), x

    def share(drift: float, spread: float) -> float:
        """Of the cells that start below 0, those that end above."""
        covariance = [[1, 1], [1, 1 + 2 * STEP**2 + (2 * spread) ** 2]]
        return 1 - 2 * multivariate_normal([0, 2 * drift], covariance).cdf([0, 0])

    drifts = {condition: DRIFT * (condition == "treated") for condition in ("control", "sham", "treated")}
    truth = {condition: share(drift, DRIFT_SPREAD) for condition, drift in drifts.items()}
    samples = [sample("pool", "none", 0, 0)]
    for name, condition in ((f"{condition}{i}", condition) for condition in drifts for i in range(N_DONORS)):
        drift = rng.normal(drifts[condition], DRIFT_SPREAD)
        truth[name] = share(drift, 0)
        samples += [sample(name, condition, day, drift) for day in (1, 2)]
    return _sheets.gathered(samples), truth


def low_to_high(table: pd.DataFrame) -> pd.DataFrame:
    return table[(table["source"] == "low") & (table["target"] == "high")]


def errors(tables: list[pd.DataFrame], truths: dict[str, float]) -> pd.DataFrame:
    """Give the error of each answer to some questions, and its bounds' distances from the truth."""
    table, right = low_to_high(pd.concat(tables)).set_axis(list(truths)), list(truths.values())
    table = table.assign(share=table["difference"].fillna(table["share"]))
    return table[["share", "lower", "upper"]].sub(right, axis=0).assign(truth=right, pvalue=table["pvalue"])


def of_diffusion(rng: Generator) -> pd.DataFrame:
    adata, truth = diffusion(rng)
    tl.fit_bridge(adata, "day", control="none", **DESIGN)
    # With replicates, refits add only the shared control's small part.
    tables = [
        tl.transition_intervals(adata, "type", group="control0"),
        tl.transition_intervals(adata, "type", group="control", n_repeats=25),
        tl.compare_conditions(adata, "type", n_repeats=25),
    ]
    right = {"one donor, by its cells": truth["control0"], "four donors": truth["control"]}
    right |= {"difference, no effect": 0, "difference, an effect": truth["treated"] - truth["control"]}
    return errors(tables, right)


def of_sheet(simulate: Callable[[Generator, float], AnnData], effect: float, rng: Generator) -> pd.DataFrame:
    null, treated = (tl.fit_bridge(simulate(rng, own), "day", copy=True, **DESIGN) for own in (0, effect))
    tables = [tl.transition_intervals(null, "type", group="control")]
    tables += [tl.compare_conditions(adata, "type") for adata in (null, treated)]
    right = {"one condition": _sheets.CHANCE, "difference, no effect": 0, "difference, an effect": effect}
    return errors(tables, right)


def summary(found: pd.DataFrame) -> list[str]:
    bias, tested = found["share"].mean(), found["pvalue"].notna().all()
    covered = [((found["lower"] <= value) & (value <= found["upper"])).mean() for value in (0, bias)]
    return [
        f"{found['truth'].mean():.2f}",
        f"{bias:+.3f}",
        *(f"{share:.1%}" for share in covered),
        f"{(found['pvalue'] < 0.05).mean():.1%}" if tested else "",
    ]


def generators(n_studies: int) -> list[Generator]:
    return [np.random.default_rng(FIRST_SEED + study) for study in range(n_studies)]


def coverage(studies: dict[str, Callable[[Generator], pd.DataFrame]], n_studies: int) -> None:
    rows = []
    for name, answer in studies.items():
        found = pd.concat(map(answer, generators(n_studies)))
        rows += [[name, question, *summary(found.loc[[question]])] for question in found.index.unique()]
    print_table(f"{n_studies} studies", HEADER, rows)


def discoveries(studies: dict[str, Callable[[Generator], AnnData]], n_studies: int) -> None:
    """Count the studies with any adjusted p-value under 0.05, and measure their largest difference."""
    rows = []
    for name, simulate in studies.items():
        found = []
        for adata in map(simulate, generators(n_studies)):
            tl.fit_bridge(
                adata, "day", **DESIGN | ({} if "replicate" in adata.obs else {"replicate_key": None})
            )
            table = tl.compare_conditions(adata, "type")
            largest = table[["difference", "fair_difference"]].abs().max()
            found.append([*largest, table["pvalue_adjusted"].min() < 0.05])
        seen, fair, rate = np.mean(found, axis=0)
        rows.append([name, f"{seen:.3f}", f"{fair:.3f}", f"{rate:.0%}"])
    print_table(f"{n_studies} studies", ["study", "largest difference", "fair", "with a discovery"], rows)


def refit_errors(adata: AnnData, groupby: str, n_refits: int, **options: Any) -> list[str]:
    """Return the shares' root mean variance over whole refits, and over plans that are balanced again."""
    tl.fit_bridge(adata, "day", **options)
    flows = Flows(model := load_model(adata, "bridge"))
    moves = Estimate.of(flows, LabelFlow.of(flows, groupby, model.t0, model.t1), [0], None, 200, 0).moves
    options, refits = options | {"epsilon": model.params["epsilon"]}, []
    for rng in generators(n_refits):
        rows = np.concatenate(
            [rng.choice(own, len(own)) for own in adata.obs.groupby("day").indices.values()]
        )
        obs = adata.obs.iloc[rows].reset_index(drop=True).rename(index=str)
        drawn = AnnData(obs=obs, obsm={"X_pca": adata.obsm["X_pca"][rows]})
        tl.fit_bridge(drawn, "day", rng=rng, **options)
        refits.append(tl.transitions(drawn, groupby).reindex_like(tl.transitions(adata, groupby)))
    return [f"{np.sqrt(np.nanvar(one, axis=0, ddof=1).mean()):.3f}" for one in (refits, moves)]


def refits(n_refits: int = 40) -> None:
    adata, _ = diffusion(np.random.default_rng(0), 400)
    adata = adata[adata.obs["replicate"].isin(["pool", "control0"])].copy()
    branching = datasets.branching(2400)
    rows = [
        ["diffusion", *refit_errors(adata, "type", n_refits)],
        ["diffusion, with learned growth", *refit_errors(adata, "type", n_refits, growth_penalty=3.0)],
        ["`branching`, days 5.5 to 8", *refit_errors(branching, "cell_type", n_refits, t0=5.5)],
    ]
    print_table("Standard deviation of a share", ["data", "whole refits", "plans balanced again"], rows)


def timings() -> None:
    adata = datasets.branching(8 * 6 * 5000, n_genes=60)
    adata = adata[adata.obs["day"].isin([0, 2, 5.5, 8])].copy()
    group = np.random.default_rng(0).permutation(adata.n_obs) % 8
    adata.obs["sample"], adata.obs["condition"] = group, group % 2
    _, fitting = timed(tl.fit_bridge, adata, "day", group_key="sample")
    rows = [["fit", f"{fitting:.1f}"]]
    for name, key in (("four replicates a side", "condition"), ("eight conditions, 200 refits", None)):
        rows.append([name, f"{timed(tl.compare_conditions, adata, 'cell_type', condition_key=key)[1]:.1f}"])
    print_table("8 groups with 5,000 cells on each of 4 days", ["step", "seconds"], rows)


def main() -> None:
    options = parser(__doc__, pictures=False)
    options.add_argument("--n-studies", type=int, default=200)
    options.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    arguments = options.parse_args()
    warnings.simplefilter("ignore", core.ConvergenceWarning)
    warnings.filterwarnings(
        "ignore", "Without replicates|There is only one|The conditions start|.*nearly indep"
    )
    if arguments.timings:
        timings()
        return
    n = arguments.n_studies
    if "sheets" in arguments.only:
        mice, paired = partial(of_sheet, _sheets.mice, 0.35), partial(of_sheet, _sheets.paired, 0.15)
        coverage({"mice": mice, "paired": paired}, n)
    if "diffusion" in arguments.only:
        coverage({"diffusion": of_diffusion}, n // 2)
    if "fairness" in arguments.only:
        cases = {"no effect": (0, 3), "0.3 switch": (0.3, 3), "0.3 switch, separate types": (0.3, 10)}
        mixes = {
            f"other mixes, {name}": partial(_sheets.other_mix, effect=e, gap=gap)
            for name, (e, gap) in cases.items()
        }
        discoveries(mixes, n // 4)
    if "larry" in arguments.only:
        split = partial(_sheets.split, adata=datasets.larry(), sizes=(3000, 300))
        discoveries({"LARRY, split": split, "LARRY, monocytes lost": partial(split, lost="monocyte")}, n // 2)
    if "refits" in arguments.only:
        refits()


if __name__ == "__main__":
    main()
