"""Predicted expression: against simulations with a known answer, and held-out times of real series."""

from __future__ import annotations

import tracemalloc
import warnings

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse, stats

from benchmarks._report import parser, print_table, timed
from benchmarks._simulated import atlas
from sc_sbm import datasets, tl

SEEDS = range(3)
SERIES = {"guo": "time", "bargaje": "hour", "weinreb": "time_info"}


def dense(matrix: np.ndarray) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def decoded(adata: AnnData, fitted: np.ndarray, time: float, seed: int) -> dict[str, np.ndarray]:
    """Decode the same simulated cells by least squares on the embedding, as means, and as single cells."""
    options = {"genes": adata.var_names, "n_samples": 5, "rng": seed}
    cells = tl.predict(adata, time, **options)
    new = np.c_[cells.obsm["X_pca"], np.ones(len(cells))]
    known = np.c_[adata.obsm["X_pca"][fitted, : new.shape[1] - 1], np.ones(fitted.sum())]
    return {
        "linear": new @ np.linalg.lstsq(known, dense(adata.X[fitted]), rcond=1e-6)[0],
        "variation=False": tl.predict(adata, time, variation=False, **options).X,
        "default": cells.X,
    }


def gene_distance(predicted: np.ndarray, observed: np.ndarray) -> float:
    pairs = zip(predicted.T, observed.T, strict=True)
    return float(np.mean([stats.wasserstein_distance(*pair) for pair in pairs]))


def held_out_times() -> None:
    rows = []
    for name, time_key in SERIES.items():
        adata = getattr(datasets, name)()
        if name == "weinreb":
            adata.X = np.log1p(adata.X)
        times = adata.obs[time_key].astype(float).to_numpy()
        points, scores = np.unique(times), []
        for time in points[1:-1]:
            observed, fitted = dense(adata.X[times == time]), times != time
            lowest = dense(adata.X[fitted]).min(axis=0)
            for seed in SEEDS:
                tl.fit_bridge(adata, time_key, via=[t for t in points[1:-1] if t != time], rng=seed)
                matrices = decoded(adata, fitted, time, seed) | {"observed": observed}
                for method, values in matrices.items():
                    variances = values.var(axis=0), observed.var(axis=0)
                    scores.append(
                        {
                            "time": time,
                            "method": method,
                            "distance": gene_distance(values, observed),
                            "variance": np.median(
                                np.divide(*variances, where=variances[1] > 0, out=np.ones(len(lowest)))
                            ),
                            "below": (values < lowest - 1e-5).mean(),
                            "lowest": (np.abs(values - lowest) <= 1e-5).mean(),
                        }
                    )
        table = pd.DataFrame(scores)
        by_time = table.pivot_table("distance", "time", "method")
        for method, mean in table.groupby("method", sort=False).mean().iterrows():
            wins = f"{(by_time[method] < by_time['linear']).sum()} of {len(by_time)}"
            compared = [
                f"{mean['distance']:.3f}",
                "" if method == "linear" else wins,
                f"{mean['variance']:.2f}",
            ]
            shares = [f"{mean[part]:.0%}" for part in ("lowest", "below")]
            rows.append([name, method, *([""] * 3 if method == "observed" else compared), *shares])
    header = [
        "series",
        "expression",
        "W1",
        "times closer than linear",
        "variance",
        "undetected",
        "below range",
    ]
    print_table("Each inner time held out in turn", header, rows)


def course(days: np.ndarray, positions: np.ndarray, values: np.ndarray, types: np.ndarray) -> AnnData:
    obs = pd.DataFrame({"day": days, "type": pd.Categorical(types)}).rename(index=str)
    return AnnData(values.astype(np.float32), obs=obs, obsm={"X_pca": positions})


def pulse(rng: np.random.Generator) -> dict[str, float]:
    """Cells move along one axis; one gene pulses between the first two days, and one switches on later."""

    def cells(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = rng.normal(scale=[1.2] + [0.3] * 9, size=(len(days), 10))
        x[:, 0] += 3 * days
        return x, 3 * np.c_[np.exp(-np.square(x[:, 0] - 1.5) / 2), stats.logistic.cdf(x[:, 0], 5, 1 / 3)]

    days = np.repeat([0, 1, 2], 600)
    adata = course(days, *cells(days), np.zeros(len(days), int))
    tl.fit_bridge(adata, "day", rng=rng)
    tl.fate_probabilities(adata, "type")
    trends, held, errors = tl.gene_trends(adata, adata.var_names, n_times=9), [], []
    for row in trends.itertuples():
        truth = cells(np.full(20_000, row.time))[1][:, int(row.gene)]
        errors.append(abs(row.mean - truth.mean()))
        if truth.std() > 0.3:
            held.append(((truth >= row.lower) & (truth <= row.upper)).mean())
    return {
        "pulse and switch: least share of cells in a band (0.8)": min(held),
        "pulse and switch: largest share": max(held),
        "pulse and switch: largest error of a trend's mean (0)": max(errors),
    }


def markers(rng: np.random.Generator) -> dict[str, float]:
    """Twenty types in ten dimensions, each with one gene that is 3 in it and 0 elsewhere."""
    types, days = np.arange(4000) % 20, np.repeat([0, 1], 2000)
    positions = rng.normal(scale=2, size=(20, 10))[types] + rng.normal(scale=0.5, size=(len(types), 10))
    adata = course(days, positions, 3 * np.eye(20)[types], types)
    tl.fit_bridge(adata, "day", rng=rng)
    matrices, own = decoded(adata, days >= 0, 1, 0), np.repeat(adata.X[days == 0] > 0, 5, axis=0)
    return {f"markers: a type's own, {method} (3)": values[own].mean() for method, values in matrices.items()}


def simulations() -> None:
    table = pd.DataFrame([pulse(rng) | markers(rng) for rng in map(np.random.default_rng, SEEDS)])
    rows = [[name, f"{column.min():.2f} to {column.max():.2f}"] for name, column in table.items()]
    print_table("Simulations", ["measure (right value)", "three seeds"], rows)


def timings() -> None:
    cells, rng = atlas(20_000), np.random.default_rng(0)
    blocks = [sparse.random(1000, 20_000, 0.05, "csr", np.float32, rng) for _ in range(20)]
    adata = AnnData(sparse.vstack(blocks), obs=cells.obs, obsm=dict(cells.obsm))
    tl.fit_bridge(adata, "day")
    tl.fate_probabilities(adata, "type")
    calls = {
        "predict, 10 genes": lambda: tl.predict(adata, 0.5, genes=adata.var_names[:10]),
        "predict, all genes": lambda: tl.predict(adata, 0.5, genes=adata.var_names),
        "gene_trends, 10 genes, 1 fate": lambda: tl.gene_trends(adata, adata.var_names[:10], "type 0"),
    }
    rows = []
    for name, call in calls.items():
        seconds = timed(call)[1]
        tracemalloc.start()
        call()
        rows.append([name, f"{seconds:.1f}", f"{tracemalloc.get_traced_memory()[1] / 2**30:.2f}"])
        tracemalloc.stop()
    print_table("20,000 cells, 20,000 sparse genes", ["call", "seconds", "peak of arrays (GiB)"], rows)


def main() -> None:
    warnings.filterwarnings("ignore", "Observation names are not unique")
    for part in (
        [timings] if parser(__doc__, pictures=False).parse_args().timings else [simulations, held_out_times]
    ):
        part()


if __name__ == "__main__":
    main()
