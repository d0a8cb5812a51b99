"""Correlating expression with fates, among cells of one time point, group and replicate."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse, special

from sc_sbm._anndata.cells import as_list
from sc_sbm._anndata.embedding import dense, take_rows
from sc_sbm._anndata.entry import read_result
from sc_sbm._anndata.genes import Expression, squared
from sc_sbm._flow.stored_fates import fates_within, find_fates, read_fates
from sc_sbm._genes.counts import Counts
from sc_sbm._genes.held_out import held_out_fates
from sc_sbm._messages import listing, warn
from sc_sbm._model.model import Model
from sc_sbm._progress import progress_bar
from sc_sbm._statistics.significance import adjusted

# If no cell's probability is this far from its peers' mean, genes would be ranked by the read-out's rounding.
_LEAST_VARIATION = 1e-3
# Chosen on simulated counts: two rounds of five parts find more drivers than one of ten, or four of two.
_PARTS, _ROUNDS = 5, 2
_FLOW_CELLS, _CHECKED_CELLS = 20_000, 3000
_LEAST_CHECKED_GENES = 30


def driver_table(
    whole: Model,
    key: str,
    expression: Expression,
    fate: Any,
    times: Any,
    cells: np.ndarray | None,
    group: Any,
) -> pd.DataFrame:
    """Rank genes for each fate, among the cells of some times and of one group or all.

    For `Counts`, each gene is tested against fates that were read without it.
    """
    model, (probabilities, names) = whole.only(group), fates_within(whole, key, group)
    chosen = find_fates(fate, names)
    if len(names) == 1:
        raise ValueError(
            f"There is only one fate, {str(names[0])!r}, so its probability does not vary and no gene can "
            "foretell it. Run sc_sbm.tl.fate_probabilities on labels with several groups at the end."
        )
    end = float(read_result(model.study.adata, key, "fates", "fate_probabilities").get("t1", model.t1))
    points = fated_times(model, end, times)
    rows = np.flatnonzero(model.study.tasks(points[points < end] if times is None else points, cells)[0] >= 0)
    fates = take_rows(probabilities, rows)
    if fate is None and group is not None and (reached := (fates > 0).any(axis=0)).any():
        chosen = chosen[reached]
    known = np.isfinite(fates).all(axis=1)
    peers = _Peers(model, expression, rows[known])
    chosen = chosen[_varying(peers.centred(fates[known][:, chosen]), names[chosen])]
    expression.genes.warn_if_numbered()
    if isinstance(expression, Counts):
        readings, unseen = held_out_fates(
            model, key, expression, peers.rows, n_parts=_PARTS, n_rounds=_ROUNDS, n_cells=_FLOW_CELLS
        )
    else:
        expression.warn_if_counts("genes are ranked partly by sequencing depth and by a few high cells")
        readings, unseen = fates[None, known], np.ones((1, expression.n_genes), dtype=bool)
    table = peers.ranking(readings[:, :, chosen], unseen, names[chosen])
    table.attrs = _validity(isinstance(expression, Counts), model.study.times.values[rows].max() < end)
    return table


def priming(model: Model, key: str, adata: AnnData, sets: list[np.ndarray]) -> list[float] | None:
    """Return for each set of cells the p-value that no gene agrees with the fates that other genes give.

    The genes are those of `adata`. It is None where there are too few.
    """
    if adata.X is None or adata.n_vars < _LEAST_CHECKED_GENES:
        return None
    expression = Expression(adata, None)
    for place in ["X", *filter(None, adata.layers)]:
        if Expression(adata, None if place == "X" else place).is_counts:
            expression = Counts(adata, place)
            break
    names, rows, pvalues = read_fates(model.study.adata, key)[1], np.unique(np.concatenate(sets)), []
    readings, unseen = held_out_fates(
        model, key, expression, rows, n_parts=_PARTS, n_rounds=1, n_cells=_CHECKED_CELLS
    )
    for own in map(np.unique, sets):
        table = _Peers(model, expression, own).ranking(readings[:, np.searchsorted(rows, own)], unseen, names)
        pvalues.append(min(table["pvalue_adjusted"].min() * max(len(names) - 1, 1), 1.0))
    return pvalues


def fated_times(model: Model, end: float, times: Any) -> np.ndarray:
    """Resolve the argument `times`, for fates at the time `end`; by default, all up to it."""
    if times is None:
        return model.snapshots[model.snapshots <= end]
    points = np.unique([model.snapshot(time, "times", model.t0) for time in as_list(times)])
    if (points > end).any():
        raise ValueError(
            f"The fates are those at time {end:g}, and later cells have none. Choose earlier `times`, "
            "or run sc_sbm.tl.fate_probabilities with a later `t1`."
        )
    return points


def _validity(held_out: bool, before_the_end: bool) -> dict[Any, Any]:
    note = "Each gene was tested against fates that were read from other genes, so the p-values are valid."
    if not (held_out and before_the_end):
        cause = "the last day's labels" if held_out else "the fates"
        mend = "Choose earlier `times`" if held_out else "Pass `counts`"
        note = f"The p-values are not valid, since {cause} come from the tested genes. {mend} for valid ones."
    return {"pvalues_valid": bool(held_out and before_the_end), "note": note}


def _varying(deviations: np.ndarray, names: np.ndarray) -> np.ndarray:
    """Return which fates differ between cells, and warn of the others."""
    varies = np.abs(deviations).max(axis=0) >= _LEAST_VARIATION
    if not varies.all():
        problem = (
            f"The probability of {listing(names[~varies])} does not vary among the chosen cells of a time "
            "point and group, so no gene can foretell it."
        )
        if not varies.any():
            raise ValueError(f"{problem} Choose other `cells` or `times`, or another `fate`.")
        warn(f"{problem} It is left out.")
    return varies


class _Peers:
    """Cells that are compared within their time point, group and replicate; for counts, at equal depth."""

    def __init__(self, model: Model, expression: Expression, rows: np.ndarray) -> None:
        self.rows, self._expression, study = rows, expression, model.study
        kinds = [study.times.values, study.groups, *([study.sheet.replicates.codes] if study.sheet else [])]
        strata = np.unique(np.column_stack([kind[rows] for kind in kinds]), axis=0, return_inverse=True)[1]
        sizes = np.bincount(strata := strata.ravel())
        self._freedom = len(rows) - len(sizes) - 1 - isinstance(expression, Counts)
        if self._freedom < 1:
            raise ValueError(f"Only {len(rows)} of the chosen cells have fates. Widen `cells` or `times`.")
        # Orthonormal rows, which span all that is not to count.
        self._known = sparse.csc_matrix((sizes[strata] ** -0.5, (strata, np.arange(len(rows)))))
        if isinstance(expression, Counts):
            depth = self.centred(np.log(expression.depths(rows)))
            if (length := np.linalg.norm(depth)) > 1e-6:
                self._known = sparse.vstack([self._known, depth[None] / length], "csc")

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Return how far each cell's values lie from its peers'."""
        return values - self._known.T @ (self._known @ values)

    def ranking(self, readings: np.ndarray, usable: np.ndarray, names: np.ndarray) -> pd.DataFrame:
        """Rank genes for each fate of readings × rows × fates. A gene meets the mean of its `usable` ones."""
        fates = np.array([self.centred(self._filled(own)) for own in readings]).transpose(2, 0, 1)
        products, gene_squares = self._moments(fates.reshape(-1, len(self.rows)))
        weights, tables = usable / usable.sum(axis=0), []
        for name, own, sums in zip(names, fates, products.reshape(len(names), *usable.shape), strict=True):
            fate_squares = (weights * (own @ own.T @ weights)).sum(axis=0)
            varies = (gene_squares > 0) & (fate_squares > 0)
            product, fate_squares = varies * (weights * sums).sum(axis=0), np.where(varies, fate_squares, 1)
            r = (product / np.sqrt(np.where(varies, gene_squares, 1) * fate_squares)).clip(-1, 1)
            t = np.abs(r) * np.sqrt(self._freedom / np.maximum(1 - r**2, 1e-300))
            table = pd.DataFrame({"fate": name, "gene": self._expression.genes.all, "correlation": r})
            table["effect"], table["pvalue"] = product / fate_squares, 2 * special.stdtr(self._freedom, -t)
            table["pvalue_adjusted"] = adjusted(table["pvalue"])
            tables.append(table.sort_values("correlation", ascending=False, kind="stable"))
        return pd.concat(tables, ignore_index=True)

    @staticmethod
    def _filled(fates: np.ndarray) -> np.ndarray:
        """Give the mean to a cell whose line dies out in this reading alone."""
        known = np.isfinite(fates[:, :1])
        return np.where(known, fates, np.nansum(fates, axis=0) / max(known.sum(), 1))

    def _moments(self, fates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sums of fate × gene, and each gene's sum of squares about its peers."""
        n_genes = self._expression.n_genes
        products, squares = np.zeros((len(fates), n_genes)), np.zeros(n_genes)
        explained = np.zeros((self._known.shape[0], n_genes))
        for part in progress_bar(self._expression.chunks(self.rows), "Driver genes"):
            block = self._expression.take(self.rows[part])
            products += fates[:, part] @ block
            explained += dense(self._known[:, part] @ block)
            squares += np.asarray(squared(block).sum(axis=0)).ravel()
        within = squares - np.square(explained).sum(axis=0)
        return products, np.where(within > 1e-12 * squares, within, 0)
