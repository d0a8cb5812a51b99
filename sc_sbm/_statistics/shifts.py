"""How far each cell's fates move from one condition to another, and how far between like samples."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sc_sbm._design.sheet import Sheet
from sc_sbm._flow.fates import Fates, shares, warn_of_death
from sc_sbm._flow.flow import Flows
from sc_sbm._model.model import Model
from sc_sbm._numerics.runtime import one_thread
from sc_sbm._progress import progress_bar
from sc_sbm._statistics.conditions import Conditions, replicates_at
from sc_sbm._statistics.fairness import with_cells
from sc_sbm._statistics.intervals import CELLS, REPLICATES

_SPLITS = 4


def shift_table(model: Model, groupby: str, conditions: Conditions, seed: int) -> pd.DataFrame:
    """Read the start cells of each condition and of the reference under both, and rank them by the change."""
    fates, start = Fates(Flows(model), groupby, conditions.start, conditions.stop), conditions.start
    fates.warn_of_gaps()
    cells = [np.concatenate([model.cells(start, group) for group in own]) for own in conditions.groups]
    everyone, rng, sheet = np.unique(np.concatenate(cells)), np.random.default_rng(seed), conditions.sheet
    by_groups = min(map(len, conditions.groups)) > 1
    # A replicate keeps its side of a split in every condition, so that pairs stay pairs.
    sides = rng.normal(size=(_SPLITS * by_groups, sheet.members.shape[1]))[:, sheet.members.argmax(axis=1)]
    of_base, tables = conditions.groups[0], []
    base = _mean_fates([(fates, group) for group in of_base], everyone, sides[:, of_base])
    for name, groups, own in zip(conditions.names[1:], conditions.groups[1:], cells[1:], strict=True):
        rows = np.union1d(own, cells[0])
        found = _mean_fates([(fates, group) for group in groups], rows, sides[:, groups])
        change, *splits = found - base[:, np.searchsorted(everyone, rows)]
        if not by_groups:
            rounds = progress_bar(range(_SPLITS), "Splitting at random")
            splits = [_split_cells(fates, sheet, groups, of_base, rows, rng) for _ in rounds]
        shift, *by_chance = np.abs([change, *splits]).sum(axis=2) / 2
        gained, lost = (np.where(shift > 0, pick(change, axis=1), -1) for pick in (np.argmax, np.argmin))
        columns = {
            "condition": name,
            "source": pd.Categorical.from_codes(fates.labels.codes[rows], fates.labels.names),
            "shift": shift,
            "toward": pd.Categorical.from_codes(gained, fates.names),
            "away_from": pd.Categorical.from_codes(lost, fates.names),
        }
        table = pd.DataFrame(columns, index=pd.Index(model.study.names(rows), name="cell"))
        table = table.sort_values("shift", ascending=False, kind="stable")
        tables.append(table.assign(by_chance=-np.sort(np.negative(by_chance)).mean(axis=0)))
    last = [[replicates_at(model, sheet, g, conditions.stop) for g in own] for own in conditions.groups]
    table, unit = pd.concat(tables), REPLICATES if min(sum(map(len, own)) for own in last) > 1 else CELLS
    if table["shift"].isna().any() and any(
        fates.flows[g].has_death for own in conditions.groups for g in own
    ):
        warn_of_death(model, "In one condition or both, the cells whose shift is NaN have")
    table.attrs.update(reference=conditions.names.tolist()[0], t0=start, t1=conditions.stop, unit=unit)
    return table


def _mean_fates(readers: list[tuple[Fates, int]], rows: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return the fates that cells would have in some groups, averaged over those in which they survive.

    After these come contrasts between the groups, one for each row of `sides`, that vary as the mean does.
    """
    sides = sides - sides.mean(axis=1, keepdims=True)
    sides /= np.sqrt(len(readers) * (sides**2).sum(axis=1, keepdims=True))
    factors = np.r_[np.ones((1, len(readers))), sides]
    # The last column counts the groups in which a cell survives.
    totals = np.zeros((len(factors), len(rows), len(readers[0][0].names) + 1))
    for place, (fates, group) in enumerate(progress_bar(readers, "Tracing fates")):
        with one_thread():
            for part, x in fates.flows[group].chunks(rows):
                found = shares(fates.in_group(group, rows[part], fates.start, x))
                found = np.c_[np.nan_to_num(found), ~np.isnan(found[:, 0])]
                totals[:, part] += factors[:, place, None, None] * found
        fates.release(group)
    sums, n_groups = totals[..., :-1], totals[..., -1:]
    mean = sums[:1] / np.where(n_groups[0] > 0, n_groups[0], np.nan)
    return np.r_[mean, sums[1:] - n_groups[1:] * mean]


def _split_cells(
    fates: Fates, sheet: Sheet, one: list[int], other: list[int], rows: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the change in fates once each day's cells are dealt anew. Those that both sides have stay."""
    study, groups = fates.model.study, one + other
    dealt: dict[int, dict[float, np.ndarray]] = {group: {} for group in groups}
    for time in study.between(fates.model.t0, fates.end).tolist():
        held = [study.rows(time, group) for group in groups]
        cells, n_groups = np.unique(np.concatenate(held), return_counts=True)
        own = [np.setdiff1d(part, cells[n_groups > 1]) for part in held]
        places = np.concatenate([_shuffled(sheet.replicates.codes[part], rng) for part in own])
        parts = np.split(np.concatenate(own)[places.argsort()], np.cumsum(list(map(len, own)))[:-1])
        for group, before, part in zip(groups, held, parts, strict=True):
            dealt[group][time] = np.union1d(part, np.intersect1d(before, cells[n_groups > 1]))

    def reader(group: int) -> tuple[Fates, int]:
        flows = with_cells(fates.flows, group, dealt[group])
        return Fates(flows, fates.labels.key, fates.start, fates.end, order=fates.names), 0

    first, second = (
        _mean_fates(list(map(reader, side)), rows, np.zeros((0, len(side)))) for side in (one, other)
    )
    return (first - second)[0]


def _shuffled(replicates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Spread a group's cells from 0 to 1 at random. If there are several replicates, each stays whole."""
    present, codes = np.unique(replicates, return_inverse=True)
    n = len(present)
    return ((rng.permutation(n) + rng.random(n)) / n)[codes] if n > 1 else rng.random(len(codes))
