"""How good the answers are: fates and drivers, where something is known of them."""

from __future__ import annotations

import warnings

import pandas as pd
from sklearn.cluster import KMeans

import sc_sbm
from benchmarks._report import print_table
from sc_sbm import datasets, get, tl

MARKERS = {"Cdx2": "TE", "Id2": "TE", "Nanog": "EPI", "Sox2": "EPI", "Gata4": "PE", "Pdgfra": "PE"}


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    rows = [[name, *(f"{value:.{digits}f}" for value in row)] for name, row in table.iterrows()]
    print_table(title, [table.index.name or "", *table.columns], rows)


def simulated_fates() -> None:
    adata = datasets.branching()
    tl.fit_bridge(adata, "day")
    tl.fate_probabilities(adata, "cell_type")
    fates = get.fates(adata)
    truth = pd.DataFrame(adata.obsm["true_fates"], fates.index, adata.uns["true_fates_names"])[fates.columns]
    rows = {}
    for day in sorted(set(adata.obs["day"]))[:-1]:
        cells = adata.obs["day"] == day
        for name, chosen in (("all", cells), ("committing", cells & (truth.max(axis=1) > 0.7))):
            rows.setdefault(day, {}).update(fates[chosen].corrwith(truth[chosen]).add_suffix(f", {name}"))
        rows[day] |= {
            "Mast share": fates.loc[cells, "Mast"].mean(),
            "true share": truth.loc[cells, "Mast"].mean(),
        }
    show("branching(): correlation with the true fates", pd.DataFrame(rows).T.rename_axis("day"))
    top = tl.driver_genes(adata).groupby("fate").head(5)
    planted = (adata.var.loc[top["gene"], "driver_of"].to_numpy() == top["fate"].to_numpy()).sum()
    print(f"\nPlanted drivers among each fate's first five genes: {planted} of {len(top)}.")
    show("Knocking out EryDriver1 on day 0", tl.perturb(adata, {"EryDriver1": 0}))


def msci_fates() -> None:
    adata = datasets.msci()
    adata.obs["cluster"] = KMeans(12, n_init=3, random_state=0).fit_predict(adata.obsm["X_pca"])
    tl.fit_bridge(adata, "day", 3, 7)
    tl.fate_probabilities(adata, "cluster")
    means = get.fates(adata).groupby(adata.obs["day"], observed=True).mean()
    misses = (means.loc[[3, 4]] - means.loc[7]).abs().sum(axis=1) / 2
    show("MSCI 3→7: the mean fate against day 7's shares", misses.to_frame("total variation"))


def guo_fates() -> None:
    adata = datasets.guo()
    tl.fit_bridge(adata, "time")
    tl.fate_probabilities(adata, "cell_type")
    show("Guo: from 32 to 64 cells", tl.transitions(adata, "cell_type", t0=5), 2)
    drivers = tl.driver_genes(adata).pivot(index="gene", columns="fate", values="correlation")
    drivers = drivers.loc[list(MARKERS)].rename(lambda gene: f"{gene} ({MARKERS[gene]})")
    show("Guo: correlation of known markers with each fate", drivers, 2)


def main() -> None:
    warnings.filterwarnings("ignore", "Observation names are not unique")
    warnings.simplefilter("always", sc_sbm.core.ConvergenceWarning)
    for part in (simulated_fates, msci_fates, guo_fates):
        part()


if __name__ == "__main__":
    main()
