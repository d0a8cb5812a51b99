"""Correlating expression with fates, among cells of one time point and group."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from sc_sbm._anndata.cells import as_list
from sc_sbm._anndata.embedding import take_rows
from sc_sbm._anndata.entry import read_result
from sc_sbm._anndata.genes import Expression
from sc_sbm._flow.stored_fates import find_fates, read_fates, rebuild_fates
from sc_sbm._messages import listing, warn
from sc_sbm._model.model import Model
from sc_sbm._progress import progress_bar

# If no cell's probability is this far from its peers' mean, genes would be ranked by the read-out's rounding.
_LEAST_VARIATION = 1e-3


def driver_table(
    whole: Model,
    key: str,
    expression: Expression,
    fate: Any,
    times: Any,
    cells: np.ndarray | None,
    group: Any,
) -> pd.DataFrame:
    """Rank genes for each fate, among the cells of some times and of one group or all."""
    model, (probabilities, names) = whole.only(group), read_fates(whole.study.adata, key)
    chosen = find_fates(fate, names)
    if len(names) == 1:
        raise ValueError(
            f"There is only one fate, {str(names[0])!r}, so its probability does not vary and no gene can "
            "foretell it. Run sc_sbm.tl.fate_probabilities on labels with several groups at the end."
        )
    if group is not None and whole.study.control is not None:  # A control's stored fates pool its groups.
        probabilities = rebuild_fates(model, key).probabilities()
    strata = _strata(model, key, times, cells)
    rows = np.flatnonzero(strata >= 0)
    fates = take_rows(probabilities, rows)
    if fate is None and group is not None and (reached := (fates > 0).any(axis=0)).any():
        chosen = chosen[reached]
    expression.warn_if_counts("genes are ranked partly by sequencing depth and by a few high cells")
    expression.genes.warn_if_numbered()
    return _ranking(expression, rows, strata[rows], fates[:, chosen], names[chosen])


def _strata(model: Model, key: str, times: Any, cells: np.ndarray | None) -> np.ndarray:
    """Return a number for each pair of group and time, by cell; cells that are not used get -1."""
    stored = read_result(model.study.adata, key, "fates", "fate_probabilities")
    ends = [float(stored.get("t1", course.joints[-1])) for course in model.courses]
    if times is None:
        strata, pairs = model.study.tasks(model.snapshots, cells)
        earlier = np.array([time < ends[group] for group, time in pairs] + [False])
        return np.where(earlier[strata], strata, -1)
    points = np.unique([model.snapshot(time, "times", model.t0) for time in as_list(times)])
    if (points > max(ends)).any():
        raise ValueError(
            f"The fates are those at time {max(ends):g}, and later cells have none. Choose earlier `times`, "
            "or run sc_sbm.tl.fate_probabilities with a later `t1`."
        )
    return model.study.tasks(points, cells)[0]


def _ranking(
    expression: Expression, rows: np.ndarray, strata: np.ndarray, fates: np.ndarray, names: np.ndarray
) -> pd.DataFrame:
    """Rank genes for each column of `fates`, which like `strata` has a row for each of the cells `rows`."""
    known = np.isfinite(fates).all(axis=1)
    rows, fates, strata = rows[known], fates[known], np.unique(strata[known], return_inverse=True)[1]
    sizes = np.bincount(strata)
    freedom = len(rows) - len(sizes) - 1
    if freedom < 1:
        raise ValueError(f"Only {len(rows)} of the chosen cells have fates. Widen `cells` or `times`.")

    members = sparse.csc_matrix((np.ones(len(rows)), (strata, np.arange(len(rows)))))
    fates, names = _varying(fates - (members @ fates / sizes[:, None])[strata], names)
    products, gene_squares = _moments(expression, rows, fates, members)
    varies, tables = gene_squares > 0, []
    for name, product, fate_square in zip(names, products, np.square(fates).sum(axis=0), strict=True):
        r = np.divide(product, np.sqrt(gene_squares * fate_square), out=np.zeros(len(varies)), where=varies)
        r = r.clip(-1, 1)
        p = 2 * stats.t.sf(np.abs(r) * np.sqrt(freedom / np.maximum(1 - r**2, 1e-300)), freedom)
        effect = np.where(varies, product, 0) / fate_square
        table = {"fate": name, "gene": expression.genes.all, "correlation": r, "effect": effect, "pvalue": p}
        table["pvalue_adjusted"] = stats.false_discovery_control(p)
        tables.append(pd.DataFrame(table).sort_values("correlation", ascending=False, kind="stable"))
    return pd.concat(tables, ignore_index=True)


def _varying(deviations: np.ndarray, names: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Leave out the fates that every cell has alike."""
    varies = np.abs(deviations).max(axis=0) >= _LEAST_VARIATION
    if not varies.all():
        problem = (
            f"The probability of {listing(names[~varies])} does not vary among the chosen cells of a time "
            "point and group, so no gene can foretell it."
        )
        if not varies.any():
            raise ValueError(f"{problem} Choose other `cells` or `times`, or another `fate`.")
        warn(f"{problem} It is left out.")
    return deviations[:, varies], names[varies]


def _moments(
    expression: Expression, rows: np.ndarray, fates: np.ndarray, members: sparse.csc_matrix
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of fate × gene, and each gene's sum of squares about its strata's means."""
    n_genes = expression.n_genes
    products, squares = np.zeros((fates.shape[1], n_genes)), np.zeros(n_genes)
    sums = np.zeros((members.shape[0], n_genes))
    for part in progress_bar(expression.chunks(rows), "Driver genes"):
        block = expression.take(rows[part])
        products += fates[part].T @ block
        totals = members[:, part] @ block
        sums += totals.toarray() if sparse.issparse(totals) else totals
        squares += np.asarray((block.power(2) if sparse.issparse(block) else block**2).sum(axis=0)).ravel()
    within = squares - (sums**2 / np.asarray(members.sum(axis=1))).sum(axis=0)
    return products, np.where(within > 1e-12 * squares, within, 0)
