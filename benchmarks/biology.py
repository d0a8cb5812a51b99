"""How good the answers are: fates, drivers and growth, where something is known of them."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from anndata import AnnData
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


def growth() -> None:
    rng = np.random.default_rng(0)
    cluster = np.repeat([0, 1, 0, 1], [1000, 1000, 1700, 300])
    obs = pd.DataFrame(
        {"day": np.repeat([0, 1], 2000), "cluster": cluster, "rate": np.where(cluster, 0.3, 1.7)}
    )
    x = rng.normal(size=(4000, 10)) + 12 * np.outer(cluster, np.eye(10)[0])
    adata = AnnData(obs=obs.set_axis(obs.index.astype(str)), obsm={"X_pca": x})
    settings = {"mass conserved": {}, "true rates": {"growth_key": "rate"}}
    settings |= {
        f"growth_penalty={penalty!r}": {"growth_penalty": penalty} for penalty in ("sampling", 10, 1, 0.1)
    }
    rows = {}
    for name, options in settings.items():
        tl.fit_bridge(adata, "day", **options)
        table = tl.transitions(adata, "cluster")
        rows[name] = {"cells that cross": (table.loc[0, 1] + table.loc[1, 0]) / 2}
    show("Two separate clusters, from 50:50 to 85:15", pd.DataFrame(rows).T)


def main() -> None:
    warnings.filterwarnings("ignore", "Observation names are not unique")
    warnings.simplefilter("always", sc_sbm.core.ConvergenceWarning)
    for part in (simulated_fates, msci_fates, guo_fates, growth):
        part()


if __name__ == "__main__":
    main()
