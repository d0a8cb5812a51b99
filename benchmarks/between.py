"""The days between: each inner time point is held out in turn, and all others are fitted."""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import ot
import pandas as pd
from anndata import AnnData

from benchmarks._cases import diffusing, sampled
from benchmarks._primed import weakly_primed
from benchmarks._report import print_table
from benchmarks.peers import interpreter
from sc_sbm import datasets, tl
from sc_sbm._anndata.times.column import read_times
from sc_sbm._model.storage import load_model
from sc_sbm._statistics.held_out import SCORED_CELLS, Cloud, HeldOut
from sc_sbm.datasets import _sources
from sc_sbm.datasets._fetch import DataFile, fetch

SETTINGS: dict[str, dict[str, Any]] = {
    "defaults": {},
    '`interpolation="linear"`': {"interpolation": "linear"},
    "`growth_penalty=1`": {"growth_penalty": 1.0},
    "`growth_penalty=0.1`": {"growth_penalty": 0.1},
}
BASELINES = {"start": "the time before", "mixture": "mixture of both ends", "ot": "exact OT"}
# W1: Kapusniak et al. (2024), Tong et al. (2024) and Sun et al. (2025).
# OT-MFM, VGFM, Cell-MNN and WFR-FM were read second-hand, with protocols that were not confirmed.
PUBLISHED = {
    "Embryoid body": {"VGFM": "0.676", "Cell-MNN": "0.690", "OT-MFM": "0.713", "SF²M": "0.793"},
    "EMT": {"WFR-FM": "0.298", "VGFM": "0.301", "Var-RUOT": "0.320 (0.302 / 0.338)"},
    "Gene network": {"Var-RUOT": "0.095 (0.088 / 0.104 / 0.094)"},
}


def from_table(file: DataFile) -> AnnData:
    table = pd.read_csv(fetch(file)[0]).rename(index=str)
    return AnnData(obs=table.pop("samples").to_frame("time"), obsm={"X_pca": table.to_numpy()})


STANDARD: dict[str, Callable[[], AnnData]] = {
    "Embryoid body": datasets.embryoid_body,
    "EMT": partial(from_table, _sources.COOK_CELLS),
    "Gene network": partial(from_table, _sources.GENE_NETWORK),
}
SERIES = {"guo": "time", "bargaje": "hour", "cook": "time", "msci": "day", "embryoid_body": "time"}


def held_out(adata: AnnData, time_key: str, seed: int, **options: Any) -> Iterator[tuple[float, HeldOut]]:
    points = read_times(adata.obs, time_key).points.tolist()
    for time in points[1:-1]:
        via = [point for point in points[1:-1] if point != time]
        tl.fit_bridge(adata, time_key, points[0], points[-1], via=via, rng=seed, progress=False, **options)
        yield time, HeldOut(load_model(adata, "bridge"), 0, time, SCORED_CELLS, np.random.default_rng(seed))


def sf2m(adata: AnnData, time: float, options: argparse.Namespace) -> Cloud:
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder) / "in.npz", Path(folder) / "out.npy"
        np.savez(source, x=adata.obsm["X_pca"], times=adata.obs["time"].to_numpy(float), held_out=time)
        script = Path(__file__).with_name("_sf2m_course.py")
        subprocess.run([interpreter("sf2m", options), script, source, output], check=True)
        cells = np.load(output)
    return cells, np.ones(len(cells))


def clouds(adata: AnnData, options: argparse.Namespace) -> Iterator[tuple[str, float, HeldOut, Cloud]]:
    for name, settings in SETTINGS.items():
        for seed in range(options.seeds):
            for time, test in held_out(adata, "time", seed, **settings):
                yield name, time, test, test.prediction()
    for time, test in held_out(adata, "time", 0):
        yield from ((BASELINES[name], time, test, x) for name, x in test.baselines() if name in BASELINES)
        if not options.no_peers:
            yield "SF²M, run here", time, test, sf2m(adata, time, options)


def standard_tests(options: argparse.Namespace) -> None:
    for title, load in STANDARD.items():
        adata, scores = load(), []
        for method, time, test, (x, weights) in clouds(adata, options):
            observed = adata.obsm["X_pca"][(adata.obs["time"] == time).to_numpy()]
            w1 = ot.emd2(weights / weights.sum(), [], ot.dist(x, observed, "euclidean"), numItermax=10**9)
            scores.append((method, time, w1, test.score((x, weights))["energy_distance"]))
        rows = []
        for method, own in pd.DataFrame(scores, columns=["method", "time", "w1", "energy"]).groupby(
            "method", sort=False
        ):
            each = " / ".join(f"{w1:.3f}" for w1 in own.groupby("time")["w1"].mean())
            rows.append([method, f"{own['w1'].mean():.3f} ({each})", f"{own['energy'].mean():.3f}"])
        rows += [[f"{method}, published", w1, "–"] for method, w1 in PUBLISHED[title].items()]
        print_table(title, ["method", "W1 (each time)", "energy distance"], rows)


def real_series(options: argparse.Namespace) -> None:
    rows, ratios = [], []
    for name, time_key in SERIES.items():
        means = mean_scores(getattr(datasets, name)(), time_key, options.seeds)
        ratios.append(means["smooth"] / means["linear"])
        rows.append([name, *(f"{mean:.3f}" for mean in means), f"{ratios[-1]:.2f}"])
    rows.append(["geometric mean", *[""] * 4, f"{np.exp(np.log(ratios).mean()):.2f}"])
    print_table(
        "Energy distance", ["series", "smooth", "linear", "mixture", "exact OT", "smooth / linear"], rows
    )


def unseen_series(options: argparse.Namespace) -> None:
    """Compare on courses that had no part in the choice of the bend."""
    courses = {"weakly primed": weakly_primed(), "fork": diffusing(0.7), "drifting types": sampled(5)}
    scores = {name: mean_scores(adata, "day", options.seeds) for name, adata in courses.items()}
    rows = [[name, *(f"{mean:.3f}" for mean in means)] for name, means in scores.items()]
    print_table("Energy distance", ["course", "smooth", "linear", "mixture", "exact OT"], rows)


def mean_scores(adata: AnnData, time_key: str, n_seeds: int) -> pd.Series:
    scores = []
    for seed in range(n_seeds):
        for interpolation in ("smooth", "linear"):
            for _, test in held_out(adata, time_key, seed, interpolation=interpolation):
                scores.append((interpolation, test.score(test.prediction())["energy_distance"]))
                if (seed, interpolation) == (0, "linear"):
                    others = (pair for pair in test.baselines() if pair[0] in ("mixture", "ot"))
                    scores += [(method, test.score(x)["energy_distance"]) for method, x in others]
    return pd.DataFrame(scores).groupby(0)[1].mean()[["smooth", "linear", "mixture", "ot"]]


def main() -> None:
    parts = {"standard": standard_tests, "series": real_series, "unseen": unseen_series}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--no-peers", action="store_true", help="leave out SF²M")
    parser.add_argument(
        "--envs", type=Path, default=Path(__file__).parent / ".envs", help="peers' environments"
    )
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "Observation names are not unique")
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
