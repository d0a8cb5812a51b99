"""Genes that differ between conditions, among the cells that are bound for one fate.

A condition that sends more cells to a fate also sends other kinds, whose genes would pass for its effect. So
a cell counts only as far as both conditions would send it there. Where they disagree, or fates are unsure,
cells of other fates may still be mixed in, and the test allows for what those could do to each gene.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sc_sbm._anndata.genes import Expression, squared
from sc_sbm._design.sheet import Sheet
from sc_sbm._flow.fates import Fates, shares
from sc_sbm._flow.stored_fates import find_fates, rebuild_fates
from sc_sbm._genes.drivers import fated_times
from sc_sbm._messages import listing, warn
from sc_sbm._model.model import Model
from sc_sbm._progress import progress_bar
from sc_sbm._statistics.conditions import Conditions
from sc_sbm._statistics.moderated import moderated_test
from sc_sbm._statistics.significance import adjusted

# A replicate's mean over fewer cells is too far from normal.
_LEAST_CELLS = 5
# Where kinds overlap, fates are surer than the cells allow: doubt is taken as at an ε this many times larger.
_BLUR = 3


@dataclass(frozen=True)
class _Side:
    """One condition's replicates on one day, by their `codes`, for each fate.

    `sizes` count the cells that both conditions send to a fate, and `means` and `noises` are those cells'.
    `sent` counts all that this condition sends there, and `profiles` are their means. By the other fate that
    they may have, `disputed` counts the cells that only one condition sends there, and `unsure` the others.
    """

    codes: np.ndarray
    sizes: np.ndarray  # (replicates, fates)
    means: np.ndarray  # (replicates, fates, genes)
    noises: np.ndarray
    sent: np.ndarray
    profiles: np.ndarray  # (fates, genes)
    disputed: np.ndarray  # (fates, fates)
    unsure: np.ndarray


def gene_comparison(
    model: Model,
    key: str,
    expression: Expression,
    fate: Any,
    times: Any,
    condition_key: str | None,
    reference: Any,
) -> pd.DataFrame:
    """Test every gene in each other condition, fate and time against the reference."""
    fates = rebuild_fates(model, key)
    chosen = dict.fromkeys(find_fates(fate, fates.names).tolist())
    points = fated_times(model, fates.end, times)
    if condition_key is None and model.study.sheet is None and model.group_names is not None:
        raise ValueError(
            "Genes are tested between replicates, and this fit knows none. If its groups are replicates, "
            "name the column of their conditions as `condition_key`. Or fit with `replicate_key`."
        )
    conditions = Conditions.of(model, condition_key, reference, None, fates.end)
    expression.warn_if_counts("differences also follow each sample's sequencing depth")
    expression.genes.warn_if_numbered()
    sheet, (base, *others), tables, untested = conditions.sheet, conditions.codes, [], []
    for code, name in zip(others, conditions.names[1:], strict=True):
        for time in progress_bar(points.tolist(), "Comparing genes"):
            cells = [_cells(model, sheet, own, time) for own in (base, code)]
            if not all(map(len, cells)):  # Before they part, conditions have the same cells.
                untested += [f"{name} at time {time:g}"] * (times is not None)
                continue
            sides = [
                _side(fates, expression, sheet, rows, time, pair)
                for rows, pair in zip(cells, [(base, code), (code, base)], strict=True)
            ]
            for column in chosen:
                place = {"condition": name, "fate": fates.names[column], "time": time}
                if (test := _test(sides, column)) is None:
                    untested.append(f"{fates.names[column]} in {name} at time {time:g}")
                else:
                    tables.append(pd.DataFrame(place | {"gene": expression.genes.all} | test))
        for chain in sheet.chains(code):
            fates.release(chain)
    problem = (
        f"There is no test for {listing(untested)}. It needs two replicates of each condition, each with "
        f"{_LEAST_CELLS} cells of its own that both conditions send to the fate."
    )
    if not tables:
        raise ValueError(f"{problem} Choose other `times`, or coarser fates.")
    if untested:
        warn(problem)
    table = pd.concat([own.sort_values("pvalue", kind="stable") for own in tables], ignore_index=True)
    table["pvalue_adjusted"] = adjusted(table["pvalue"])
    table = table.fillna({"pvalue": 1.0, "pvalue_adjusted": 1.0})
    table.attrs = {"reference": conditions.names.tolist()[0], "unit": "replicates"}
    return table


def _cells(model: Model, sheet: Sheet, code: int, time: float) -> np.ndarray:
    """Return a condition's cells at a time, without those that it takes from a control."""
    study = model.study
    rows = np.unique(np.concatenate([study.rows(time, chain) for chain in sheet.chains(code)]))
    if study.control is not None and code != sheet.control:
        rows = rows[~study.control.cells[rows]]
    return rows[sheet.replicates.codes[rows] >= 0]


def _bound(
    fates: Fates, sheet: Sheet, code: int, replicate: int, rows: np.ndarray, time: float
) -> np.ndarray:
    """Return a replicate's fates in a condition: by its own chain there, or else the mean of all chains."""
    chains = [chain for chain in fates.groups_at(time) if sheet.condition_of[chain] == code]
    chains = [chain for chain in chains if sheet.members[chain, replicate]] or chains
    found = [np.nan_to_num(shares(fates.in_group(chain, rows, time))) for chain in chains]
    return sum(found, np.zeros((len(rows), len(fates.names)))) / max(len(found), 1)


def _side(
    fates: Fates, expression: Expression, sheet: Sheet, rows: np.ndarray, time: float, pair: tuple[int, int]
) -> _Side:
    """Sum up the cells of the first condition of a `pair`."""
    replicates, n_fates = sheet.replicates.codes[rows], len(fates.names)
    found, sent, profiles = [], np.zeros(n_fates), np.zeros((n_fates, expression.n_genes))
    disputed, unsure = np.zeros((2, n_fates, n_fates))
    for replicate in (codes := np.unique(replicates)):
        cells = rows[replicates == replicate]
        own, other = (_bound(fates, sheet, code, replicate, cells, time) for code in pair)
        weights = np.minimum(own, other)
        sums, squares = _sums(expression, cells, np.c_[weights, own], n_fates)
        sizes = weights.sum(axis=0)
        total = sizes.clip(min=1e-100)[:, None]
        means, share = sums[:n_fates] / total, np.square(weights / total.T).sum(axis=0)[:, None]
        spread = squares / total - means**2
        noises = np.where(spread > 1e-12 * means**2, spread, 0) * share / (1 - share).clip(min=1e-9)
        found.append((sizes, means, noises))
        sent, profiles = sent + own.sum(axis=0), profiles + sums[n_fates:]
        gained, lost = own - weights, other - weights
        moved = (gained / gained.sum(axis=1, keepdims=True).clip(min=1e-100)).T @ lost
        disputed += moved + moved.T
        flat = own ** (1 / _BLUR)
        unsure += weights.T @ (flat / flat.sum(axis=1, keepdims=True).clip(min=1e-100))
    profiles = profiles / np.where(sent >= 1, sent, np.nan)[:, None]
    sizes, means, noises = map(np.array, zip(*found, strict=True))
    return _Side(codes, sizes, means, noises, sent, profiles, disputed, unsure)


def _sums(
    expression: Expression, rows: np.ndarray, weights: np.ndarray, n_squared: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the genes' sums for each column of `weights`, and for the first few those of their squares."""
    sums, squares = (np.zeros((n, expression.n_genes)) for n in (weights.shape[1], n_squared))
    for part in expression.chunks(rows):
        block = expression.take(rows[part])
        sums += weights[part].T @ block
        squares += weights[part, :n_squared].T @ squared(block)
    return sums, squares


def _test(sides: list[_Side], column: int) -> dict[str, np.ndarray] | None:
    """Test one fate: on the replicates that both conditions have, if there are two, or else on all."""
    kept = [side.sizes[:, column] >= _LEAST_CELLS for side in sides]
    pairs = np.intersect1d(sides[0].codes[kept[0]], sides[1].codes[kept[1]])
    if paired := len(pairs) > 1:
        kept = [np.isin(side.codes, pairs) for side in sides]
    if min(map(np.sum, kept)) < 2:
        return None
    means, noises = (
        [getattr(side, name)[own, column] for side, own in zip(sides, kept, strict=True)]
        for name in ("means", "noises")
    )
    # A gene that tells two fates apart in one condition alone does so by its effect, and not by a mix.
    contrasts = np.nan_to_num(np.fmin(*(np.abs(side.profiles - side.profiles[column]) for side in sides)))
    # The share of another fate among unsure cells follows the odds of the two fates.
    odds = [np.log(side.sent.clip(min=1) / side.sent[column]) for side in sides]
    mixed = sum(side.disputed[column] + side.unsure[column] * np.abs(odds[1] - odds[0]) for side in sides)
    mixed = mixed / sum(side.sizes[:, column].sum() for side in sides)
    return moderated_test(means, noises, mixed @ contrasts, paired=paired)
