"""Tests of genes, and projection: against simulations with a known answer, and held-back cells."""

from __future__ import annotations

import tracemalloc
import warnings
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from benchmarks._expression import bursty_fork, held_back_weinreb, treated_genes
from benchmarks._report import parser, print_table, timed
from sc_sbm import get, tl

# Fates depend on a fit through its ε and growth alone, so training is cut short.
STEPS = 5
STUDIES: dict[str, dict[str, Any]] = {
    "unpaired": {},
    "unpaired, by `condition_key`": {},
    "paired": {"design": "paired"},
    "one day each": {"design": "one day"},
    "one day each, kinds overlap": {"design": "one day", "gap": 2},
    "paired, kinds overlap": {"design": "paired", "gap": 2},
    "the drug switches a kind's fate": {"starts": (0.4, 0.4), "ends": (0.4, 0.7)},
}


def drivers(n_studies: int = 20) -> None:
    rows = []
    for priming, bursts in ((0, 0), (0, 0.5), (0.6, 0), (0.9, 0.5)):
        found = np.zeros((n_studies, 2, 2))
        for seed in range(n_studies):
            adata = bursty_fork(seed, priming, bursts)
            tl.fit_bridge(adata, "day", n_steps=STEPS)
            tl.fate_probabilities(adata, "type")
            for place, counts in enumerate([None, "counts"]):
                table = tl.driver_genes(adata, "A", times=0, counts=counts).query("pvalue_adjusted < 0.05")
                true = table["gene"].str.startswith("Primed").sum() * (priming > 0)
                found[seed, place] = true, len(table) - true
        with_any = (found[:, 1].sum(axis=1) > 0).sum()
        rows.append([priming, bursts, *(f"{a:.1f}, {b:.1f}" for a, b in found.mean(axis=0)), with_any])
    header = ["priming", "overdispersion", "true, false drivers", "with `counts`", "studies with any"]
    print_table(f"Drivers on day 0, in {n_studies} studies", header, rows)


def compared(adata: AnnData, *, by_key: bool) -> Any:
    design = (
        {"group_key": "replicate"} if by_key else {"group_key": "condition", "replicate_key": "replicate"}
    )
    tl.fit_bridge(adata, "day", n_steps=STEPS, **design)
    tl.fate_probabilities(adata, "type")
    return tl.compare_genes(adata, condition_key="condition" if by_key else None)


def conditions(n_studies: int = 40) -> None:
    rows = []
    for name, options in STUDIES.items():
        scores = []
        for seed in range(n_studies):
            table = compared(treated_genes(seed, **options), by_key="key" in name)
            planted = table.eval("gene == 'Hit' and time == 0")
            hit, found = planted & (table["fate"] == "A"), table["pvalue_adjusted"] < 0.05
            false, null = found & ~hit, table[~planted]
            markers = (false & table["gene"].str.startswith("Marker")).any()
            scores.append(
                [found[hit].any(), false.sum() / max(found.sum(), 1), markers, (null["pvalue"] < 0.05).mean()]
            )
        rows.append([name, *(f"{score:.1%}" for score in np.mean(scores, axis=0))])
    header = ["design", "found", "false discovery rate", "studies with a marker", "null p < 0.05"]
    print_table(f"Genes between conditions, in {n_studies} studies", header, rows)


def projection() -> None:
    rows = []
    for published in (False, True):
        adata, query, known = held_back_weinreb(published=published)
        adata.varm.clear()
        tl.fit_bridge(adata, "day")
        tl.project(adata, query)
        for cells in (query, known):
            tl.fate_probabilities(adata, "type", query=cells)
        errors = np.abs(get.fates(query) - get.fates(known)).to_numpy()
        scores = query.uns["bridge_projection"]["r2"], errors.mean(), errors.max()
        rows.append(["published" if published else "the reference's", *(f"{score:.3f}" for score in scores)])
    print_table("Weinreb's held-back cells", ["PCA", "r2", "mean error of a fate", "largest"], rows)


def timings() -> None:
    cells, rng = treated_genes(n=6250, n_genes=21), np.random.default_rng(0)
    blocks = [sparse.random(1000, 20_000, 0.05, "csr", np.float32, rng) for _ in range(100)]
    adata = AnnData(sparse.vstack(blocks), obs=cells.obs, obsm=dict(cells.obsm))
    compared(adata, by_key=False)
    seconds = timed(tl.compare_genes, adata)[1]
    tracemalloc.start()
    tl.compare_genes(adata)
    row = ["compare_genes", f"{seconds:.1f}", f"{tracemalloc.get_traced_memory()[1] / 2**30:.2f}"]
    print_table("100,000 cells, 20,000 sparse genes", ["call", "seconds", "peak of arrays (GiB)"], [row])


def main() -> None:
    warnings.simplefilter("ignore")
    wanted = parser(__doc__, pictures=False).parse_args().timings
    for part in [timings] if wanted else [drivers, conditions, projection]:
        part()


if __name__ == "__main__":
    main()
