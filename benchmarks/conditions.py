"""Measure the coverage, false alarms and power of intervals and comparisons over simulated studies."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.stats import multivariate_normal

from benchmarks._report import parser, print_table, timed
from sc_sbm import core, datasets, tl
from sc_sbm._flow.estimates import Estimate
from sc_sbm._flow.flow import Flows
from sc_sbm._flow.resampling import Resampling
from sc_sbm._flow.tables import LabelFlow
from sc_sbm._model.fitting import design_of, fit_model, solver_settings
from sc_sbm._model.storage import load_model

N_DONORS, N_CELLS, N_DIMS = 4, 200, 5
CONDITIONS = ("control", "sham", "treated")
QUESTIONS = ["one donor, by its cells", "four donors", "difference, no effect", "difference, an effect"]
PARTS = ["fork", "diffusion", "refits"]
# Shares come from plans that are balanced on the cells, so short training gives the same ones.
QUICK: dict[str, Any] = {"n_steps": 1, "n_components": 2, "n_paths": 1, "interpolation": "linear"}
CHANCE, CHANCE_SPREAD, EFFECT = 0.4, 0.08, 0.3
STEP, DRIFT_SPREAD, DRIFT = 0.7, 0.08, 0.4

Study = tuple[AnnData, dict[str, float]]  # with the true share of each condition and sample


def donors() -> Iterator[tuple[str, str]]:
    return ((f"{condition}{i}", condition) for condition in CONDITIONS for i in range(N_DONORS))


def gathered(samples: list[tuple[str, str, int, np.ndarray, np.ndarray]]) -> AnnData:
    tables = [
        pd.DataFrame({"sample": name, "condition": condition, "day": day, "type": types})
        for name, condition, day, types, _ in samples
    ]
    obs = pd.concat(tables, ignore_index=True).rename(index=str)
    return AnnData(obs=obs, obsm={"X_pca": np.concatenate([sample[-1] for sample in samples])})


def fork(rng: np.random.Generator) -> Study:
    """One type becomes two separate ones, with a chance that varies between donors."""
    truth = {condition: CHANCE + EFFECT * (condition == "treated") for condition in CONDITIONS}
    samples = []
    for name, condition in donors():
        truth[name] = rng.normal(truth[condition], CHANCE_SPREAD)
        high, (first, last) = rng.random(N_CELLS) < truth[name], rng.normal(size=(2, N_CELLS, N_DIMS))
        last[:, :2] += np.c_[np.full(N_CELLS, 5), np.where(high, 5, -5)]
        samples.append((name, condition, 0, np.full(N_CELLS, "low"), first))
        samples.append((name, condition, 1, np.where(high, "high", "low"), last))
    return gathered(samples), truth


def diffusion(rng: np.random.Generator, n_cells: int = N_CELLS) -> Study:
    """One cloud spreads from a shared day 0 through days 1 and 2, and a threshold cuts it into two types."""

    def sample(name: str, condition: str, day: int, drift: float) -> Any:
        x = np.sqrt(1 + day * STEP**2) * rng.normal(size=(n_cells, N_DIMS))
        x[:, 0] += day * drift
        return name, condition, day, np.where(x[:, 0] > 0, "high", "low"), x

    def share(drift: float, spread: float) -> float:
        """Of the cells that start below 0, those that end above."""
        covariance = [[1, 1], [1, 1 + 2 * STEP**2 + (2 * spread) ** 2]]
        return 1 - 2 * multivariate_normal([0, 2 * drift], covariance).cdf([0, 0])

    drifts = {condition: DRIFT * (condition == "treated") for condition in CONDITIONS}
    truth = {condition: share(drift, DRIFT_SPREAD) for condition, drift in drifts.items()}
    samples = [sample("pool", "none", 0, 0)]
    for name, condition in donors():
        drift = rng.normal(drifts[condition], DRIFT_SPREAD)
        truth[name] = share(drift, 0)
        samples += [sample(name, condition, day, drift) for day in (1, 2)]
    return gathered(samples), truth


def low_to_high(table: pd.DataFrame) -> pd.DataFrame:
    return table[(table["source"] == "low") & (table["target"] == "high")]


def answers(adata: AnnData, truth: dict[str, float]) -> pd.DataFrame:
    """Put four questions to one study; give each answer's error, and its bounds' distances from the truth."""
    control = "pool" if (adata.obs["sample"] == "pool").any() else None
    tl.fit_bridge(adata, "day", group_key="sample", control=control, **QUICK)
    replicates = [name for name, condition in donors() if condition == "control"]
    single = low_to_high(tl.transition_intervals(adata, "type", group=replicates[0]))
    # With replicates, refits add only the shared control's small part.
    pooled = low_to_high(tl.transition_intervals(adata, "type", group=replicates, n_repeats=25))
    tests = low_to_high(tl.compare_conditions(adata, "type", condition_key="condition", n_repeats=25))
    table = pd.concat([single, pooled, tests.assign(share=tests["difference"])]).set_axis(QUESTIONS)
    right = [truth[replicates[0]], truth["control"], 0, truth["treated"] - truth["control"]]
    errors = table[["share", "lower", "upper"]].sub(right, axis=0)
    return errors.assign(truth=right, pvalue=table["pvalue"])


def summary(found: pd.DataFrame) -> list[str]:
    bias, tested = found["share"].mean(), found["pvalue"].notna().all()
    covered = [((found["lower"] <= value) & (value <= found["upper"])).mean() for value in (0, bias)]
    return [
        f"{found['truth'].mean():.2f}",
        f"{bias:+.3f}",
        *(f"{share:.1%}" for share in covered),
        f"{(found['pvalue'] < 0.05).mean():.1%}" if tested else "",
    ]


def studies(simulate: Callable[[np.random.Generator], Study], n_studies: int) -> None:
    found = pd.concat(answers(*simulate(np.random.default_rng(seed))) for seed in range(n_studies))
    header = ["question", "truth", "bias", "covers the truth", "covers truth + bias", "p < 0.05"]
    rows = [[question, *summary(found.loc[[question]])] for question in QUESTIONS]
    print_table(f"{simulate.__name__}, {n_studies} studies", header, rows)


def refit_errors(adata: AnnData, groupby: str, n_refits: int, **options: Any) -> list[str]:
    """Return the shares' root mean variance over whole refits, and over plans that are balanced again."""
    tl.fit_bridge(adata, "day", **options)
    model = load_model(adata, "bridge")
    flows, design, settings = Flows(model), design_of(model), solver_settings(model.params, progress=False)
    table = LabelFlow.of(flows, groupby, None, None)
    moves = Estimate.of(flows, table, flows.spans(None, None), Resampling(200, 0)).moves
    epsilons, refits = [np.array([bridge.epsilon for bridge in model.courses[0].bridges])], []
    for seed in range(n_refits):
        refit = fit_model(design, model.params, settings, seed, resample=True, epsilons=epsilons)
        refits.append(LabelFlow.of(Flows(refit, seed=seed, resample=True), groupby, None, None).table())
    return [f"{np.sqrt(np.var(one, axis=0, ddof=1).mean()):.3f}" for one in (refits, moves)]


def refits(n_refits: int = 40) -> None:
    adata, _ = diffusion(np.random.default_rng(0), 400)
    adata = adata[adata.obs["sample"].isin(["pool", "control0"])].copy()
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
    warnings.filterwarnings("ignore", "Without replicates|.*nearly independent")
    if arguments.timings:
        timings()
        return
    for simulate in (fork, diffusion):
        if simulate.__name__ in arguments.only:
            studies(simulate, arguments.n_studies)
    if "refits" in arguments.only:
        refits()


if __name__ == "__main__":
    main()
