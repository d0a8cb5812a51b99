"""Let LARRY's clones choose ε, and judge the choice on the cells of other clones."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from anndata import AnnData

from benchmarks._report import print_table, save
from sc_sbm import datasets, get, metrics, pl, tl

GRID = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
SMOOTHING = 0.001


def outside_cells(adata: AnnData) -> np.ndarray:
    """Return the cells with clonal fates in the whole study, whose clone has no later cell here."""
    later = adata.obs["clone"][adata.obs["day"] == 4].dropna()
    return ~np.isnan(adata.obsm["clonal_fates"][:, 0]) & ~adata.obs["clone"].isin(later).to_numpy()


def store_fates(adata: AnnData, *, terminal: bool) -> None:
    mature = [name for name in adata.uns["clonal_fates_names"] if name in set(adata.obs["cell_type"])]
    tl.fate_probabilities(adata, "cell_type", terminal=mature if terminal else None)


def outside_brier(adata: AnnData) -> float:
    """Score the mature types alone; a trace of their true mean answers for cells that reach none."""
    cells = outside_cells(adata)
    truth = adata.obsm["clonal_fates"][cells]
    fates = get.fates(adata)[cells].reindex(columns=adata.uns["clonal_fates_names"]).fillna(0).to_numpy()
    fates = fates + SMOOTHING * truth.mean(axis=0)
    return float(np.square(fates / fates.sum(axis=1, keepdims=True) - truth).sum(axis=1).mean())


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--out", type=Path, default=Path(__file__).parent / "results", help="for pictures")
    out = arguments.parse_args().out
    warnings.filterwarnings("ignore", ".*(nearly independent|curve is flat)")
    adata, outside = datasets.larry(), {}
    for epsilon in (*GRID, "auto"):
        tl.fit_bridge(adata, "day", epsilon=epsilon, progress=False)
        for terminal in (False, True):
            store_fates(adata, terminal=terminal)
            outside[terminal, epsilon] = outside_brier(adata)
    truth = adata.obsm["clonal_fates"][outside_cells(adata)]
    print_table(
        f"Brier score of {len(truth)} cells of other clones (constant: {truth.var(axis=0).sum():.3f})",
        ["ε", *GRID, f"auto ({adata.uns['bridge']['params']['epsilon']:.2g})"],
        [[f"terminal={t}", *(f"{outside[t, e]:.3f}" for e in (*GRID, "auto"))] for t in (False, True)],
    )

    rows, (figure, axes) = [], plt.subplots(1, 2, figsize=(10.5, 3.8), layout="constrained")
    tl.fit_bridge(adata, "day", progress=False)
    for name, terminal in (("positions", None), ("fates", False), ("terminal fates", True)):
        if terminal is not None:
            store_fates(adata, terminal=terminal)
        choice = tl.select_epsilon(adata, GRID, clone_key="clone").attrs
        losses = [outside[t, choice["best"]] - min(outside[t, e] for e in GRID) for t in (False, True)]
        rows.append([name, choice["n_clones"], choice["best"], choice["flat"], *(f"{x:.3f}" for x in losses)])
        if terminal is False:
            scores = metrics.clones(adata, "clone").round(3)
            pl.epsilon(adata, ax=axes[0])
            pl.clones(adata, "clone", ax=axes[1])
    header = ["judged by", "clones", "chosen ε", "flat", "above the best", "above the best, with terminal"]
    print_table("The ε that clones choose", header, rows)
    print_table("metrics.clones of the default fit", list(scores), scores.to_numpy())
    save(figure, out / "clones.png")


if __name__ == "__main__":
    main()
