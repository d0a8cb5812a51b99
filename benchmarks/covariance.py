"""Compare full with diagonal covariances on MSCI, on cells that the fits did not see."""

from __future__ import annotations

import warnings
from functools import partial
from itertools import product

import numpy as np
from anndata import AnnData

from benchmarks._report import parser, print_table, timed
from sc_sbm import core, datasets, metrics
from sc_sbm.core._fit import center_and_scale

N_HELD_OUT, N_SEEDS = 2000, 3
SET_UPS = ((2, 4), (3, 7))
COVARIANCES = ("diag", "full")
PCS, FEW_CELLS = (10, 100), (10, 30, 100, 300, 1000)


def compare(adata: AnnData, days: tuple[int, int], n_pcs: int, n_cells: int | None, seed: int) -> np.ndarray:
    """Return a row for each covariance: components, seconds, energy distance, log-likelihood, converged."""
    rng = np.random.default_rng(seed)
    cells = [rng.permutation(adata.obsm["X_pca"][adata.obs["day"] == day, :n_pcs]) for day in days]
    (x0, x1), train = (x[:N_HELD_OUT] for x in cells), [x[N_HELD_OUT:][:n_cells] for x in cells]
    fit = partial(core.fit, *train, epsilon=0.1 * center_and_scale(train)[1] ** 2, rng=seed, progress=False)
    rows = []
    for covariance in COVARIANCES:
        bridge, seconds = timed(fit, covariance=covariance)
        distance = metrics.energy_distance(bridge.sample(x0), x1, halved=True)
        # How the cells are paired adds the same constant to every model's mean log density.
        likelihood = bridge.log_prob(x0.astype(np.float64), x1).mean()
        rows.append([bridge.n_components, seconds, distance, likelihood, bridge.diagnostics.converged])
    return np.array(rows)


def summarize(runs: np.ndarray) -> list[str]:
    def both(column: int, form: str) -> str:
        return " / ".join(format(value, form) for value in runs[:, :, column].mean(axis=0))

    gains = runs[:, 1, 3] - runs[:, 0, 3]
    gain = f"{gains.mean():+.1f} ± {gains.std(ddof=1):.1f}"
    return [both(0, ".0f"), both(2, ".3f"), gain, both(4, ".0%")]


def main() -> None:
    options = parser(__doc__, pictures=False).parse_args()
    adata = datasets.msci()
    warnings.simplefilter("ignore", core.ConvergenceWarning)  # The tables count these fits.
    header = ["components", "energy distance", "log-likelihood, full − diagonal", "converged"]

    def runs(days: tuple[int, int], n_pcs: int, n_cells: int | None) -> np.ndarray:
        return np.array([compare(adata, days, n_pcs, n_cells, seed) for seed in range(N_SEEDS)])

    if not options.timings:
        rows = [
            [f"{a} → {b}", pcs, *summarize(runs((a, b), pcs, None))] for pcs, (a, b) in product(PCS, SET_UPS)
        ]
        print_table("All cells (diagonal / full)", ["days", "PCs", *header], rows)
        rows = [[n, pcs, *summarize(runs(SET_UPS[0], pcs, n))] for pcs, n in product(PCS, FEW_CELLS)]
        print_table("Few cells, day 2 → 4 (diagonal / full)", ["cells a day", "PCs", *header], rows)

    compare(adata, SET_UPS[0], 2, 10, 0)  # The first fit of a process pays for imports.
    rows = [
        [pcs, *(f"{s:.1f} s" for s in compare(adata, SET_UPS[0], pcs, None, 0)[:, 1])]
        for pcs in (10, 30, 100)
    ]
    print_table("Time of a fit, day 2 → 4", ["PCs", "diagonal", "full"], rows)


if __name__ == "__main__":
    main()
