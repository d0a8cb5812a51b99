"""An AnnData as a time course: each cell's time, position and group."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from anndata import AnnData

from sc_sbm._anndata.embedding import Embedding
from sc_sbm._anndata.times import Times
from sc_sbm._model.grouping import Control


@dataclass(frozen=True)
class Study:
    """What a fit reads of an AnnData. Without `group_key`, every cell is in group 0; -1 is in none.

    The cells of a control are in several groups, and `groups` names one of these for each.
    """

    adata: AnnData
    times: Times
    embedding: Embedding
    groups: np.ndarray
    control: Control | None = None
    _rows: dict[float, np.ndarray] = field(default_factory=dict, repr=False)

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
        return np.where(self.control.cells[rows], self.times.values[rows] < self.control.until[group], own)

    def only(self, group: int) -> Study:
        """Return the study of one group's cells, as group 0."""
        rows = {time: self.rows(time, group) for time in self.times.points.tolist()}
        groups = np.full(len(self.groups), -1, dtype=np.int16)
        groups[np.concatenate(list(rows.values()))] = 0
        return Study(self.adata, self.times, self.embedding, groups, None, rows)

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

    def names(self, rows: np.ndarray) -> np.ndarray:
        """Return the names of some cells."""
        return np.asarray(self.adata.obs_names[rows], dtype=object)
