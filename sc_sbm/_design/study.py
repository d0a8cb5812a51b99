"""An AnnData as a time course: each cell's time, position and group."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from anndata import AnnData

from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.embedding import Embedding
from sc_sbm._anndata.times.column import Times
from sc_sbm._design.grouping import Control
from sc_sbm._design.sheet import Sheet
from sc_sbm._messages import listing
from sc_sbm._numerics.outliers import far_outliers


@dataclass(frozen=True)
class Study:
    """What a fit reads of an AnnData. Without `group_key`, every cell is in group 0; -1 is in none.

    The cells of a control are in several groups, and `groups` names one of these for each. A fit with
    `replicate_key` has a `sheet`, and its groups are the sheet's chains.
    """

    adata: AnnData
    times: Times
    embedding: Embedding
    groups: np.ndarray
    control: Control | None = None
    sheet: Sheet | None = None
    _rows: dict[float, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def rows(self, time: float, group: int | None = None) -> np.ndarray:
        """Return the cells at one time, of one group or of all, that have a position."""
        if time not in self._rows:
            self._rows[time] = np.flatnonzero(
                (self.times.values == time) & (self.groups >= 0) & self.embedding.finite
            )
        rows = self._rows[time]
        return rows if group is None else rows[self.in_group(rows, group)]

    def in_group(self, rows: np.ndarray, group: int) -> np.ndarray:
        """Return for each of some cells whether it is in a group."""
        own = self.groups[rows] == group
        if self.control is None:
            return own
        control = self.control
        taken = (self.times.values[rows] < control.until[group]) & control.takes[group][control.pools[rows]]
        return np.where(control.cells[rows], taken, own)

    def only(self, *groups: int) -> Study:
        """Return the study of some groups' cells, numbered from 0. One group has its control's for itself."""
        chosen, codes = list(groups), np.full(len(self.groups), -1, dtype=np.int16)
        for place, group in enumerate(chosen):
            for time in self.times.points.tolist():
                codes[self.rows(time, group)] = place
        control = None if len(chosen) == 1 else self.control
        if control is not None:
            control = replace(control, until=control.until[chosen], takes=control.takes[chosen])
            codes = np.where(codes >= 0, control.dealt(codes, self.times.values), codes)
        sheet = None if self.sheet is None else self.sheet.only(chosen)
        return Study(self.adata, self.times, self.embedding, codes, control, sheet)

    def readers(self, time: float, among: list[int]) -> list[tuple[np.ndarray, list[int]]]:
        """Sort the cells of a time by the groups, of those in `among`, that say what becomes of them.

        That is a cell's own group, or all that start from it. Failing these, it is those of its condition.
        """
        rows, sheet = np.flatnonzero((self.times.values == time) & self.embedding.finite), self.sheet
        kinds = self.groups[rows].astype(np.int64)
        if self.control is not None:
            kinds[self.control.cells[rows]] = -2
        for labels in () if sheet is None else (sheet.replicates, sheet.conditions):
            kinds = kinds * (len(labels.names) + 1) + labels.codes[rows] + 1
        found = []
        for kind in np.unique(kinds):
            own = rows[kinds == kind]
            cell, groups = own[0], [group for group in among if self.in_group(own[:1], group)[0]]
            if sheet is not None and (not groups or sheet.replicates.codes[cell] < 0):
                groups = groups if self.control is not None and self.control.cells[cell] else []
                groups = groups or [g for g in sheet.chains(sheet.conditions.codes[cell]) if g in among]
            found += [(own, groups)] * bool(groups)
        return found

    def between(self, t0: float, t1: float) -> np.ndarray:
        """Return the times from `t0` to `t1`, both included, at which cells have a position."""
        points = self.times.points[(self.times.points >= t0) & (self.times.points <= t1)]
        return np.array([time for time in points if len(self.rows(time))])

    def tasks(
        self, wanted: Any, rows: np.ndarray | None = None
    ) -> tuple[np.ndarray, list[tuple[int, float]]]:
        """Return each cell's place (-1 for none) in a list of pairs of group and time, and that list."""
        chosen = np.full(len(self.groups), rows is None)
        if rows is not None:
            chosen[rows] = True
        tasks = np.full(len(self.groups), -1, dtype=np.int32)
        pairs: list[tuple[int, float]] = []
        for time in wanted:
            at_time = self.rows(time)
            at_time = at_time[chosen[at_time]]
            for group in np.flatnonzero(np.bincount(self.groups[at_time])).tolist():
                tasks[at_time[self.groups[at_time] == group]] = len(pairs)
                pairs.append((group, float(time)))
        return tasks, pairs

    def usual(self, rows: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
        """Draw at most so many of some cells, and drop the far outliers of each time point."""
        rows = at_most(rows, most, rng)
        x, times, far = self.embedding.take(rows), self.times.values[rows], np.zeros(len(rows), dtype=bool)
        for time in np.unique(times):
            far[times == time] = far_outliers(x[times == time])
        return rows[~far]

    def names(self, rows: np.ndarray) -> np.ndarray:
        """Return the names of some cells."""
        return np.asarray(self.adata.obs_names[rows], dtype=object)


def of_group(names: np.ndarray | None, group: int | None) -> str:
    """Write " of group 'a'", or nothing where there are no groups."""
    return "" if names is None or group is None else f" of group {str(names[group])!r}"


def in_groups(names: np.ndarray | None, groups: Collection[int]) -> str:
    """Write " in 'a', 'b'", or nothing if those are all the groups."""
    return "" if names is None or len(groups) == len(names) else f" in {listing(names[sorted(groups)])}"


def inside(time: float, t0: float, t1: float, name: str) -> float:
    """Refuse a time outside the bridge."""
    if not t0 <= time <= t1:
        raise ValueError(
            f"{name}={time:g} is outside the bridge, which runs from {t0:g} to {t1:g} and cannot "
            "extrapolate. Choose a time in that range, or fit a longer one."
        )
    return time


def ordered(t0: float, t1: float) -> tuple[float, float]:
    """Refuse times that do not ascend."""
    if t0 >= t1:
        raise ValueError(f"t0={t0:g} must be earlier than t1={t1:g}. For ancestors, use sc_sbm.tl.pull.")
    return t0, t1
