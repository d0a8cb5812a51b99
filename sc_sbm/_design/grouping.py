"""Which cells belong to which group's course, where groups may share the cells of a control."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Control:
    """The control's cells, and for each group the time before which they count as its own.

    `pools` are the cells' replicates, and `takes` says which of these each group starts from.
    """

    cells: np.ndarray
    until: np.ndarray
    pools: np.ndarray
    takes: np.ndarray  # (groups, pools)

    @classmethod
    def for_all(cls, cells: np.ndarray, until: np.ndarray) -> Control:
        """Return the control of a fit without replicates."""
        return cls(cells, until, np.zeros(len(cells), dtype=np.int8), np.ones((len(until), 1), dtype=bool))

    def groups_at(self, time: float, pool: int) -> np.ndarray:
        """Return the groups that have the cells of one pool at a time."""
        return np.flatnonzero((time < self.until) & self.takes[:, pool])

    def dealt(self, groups: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Give the control's cells to their groups in turn, for results that have one row a cell."""
        groups = np.where(self.cells, -1, groups).astype(np.int16)
        for time in np.unique(times[self.cells & ~np.isnan(times)]):
            rows = np.flatnonzero(self.cells & (times == time))
            for pool in np.unique(self.pools[rows]):
                own = rows[self.pools[rows] == pool]
                if len(takers := self.groups_at(time, pool)):
                    groups[own] = np.resize(takers, len(own))
        return groups


def within_courses(groups: np.ndarray, times: np.ndarray, joints: tuple[np.ndarray, ...]) -> np.ndarray:
    """Take from their group the cells that lie within the whole fit, but outside that group's own days."""
    firsts, lasts = (np.array([points[end] for points in joints]) for end in (0, -1))
    if np.ptp(firsts) == np.ptp(lasts) == 0:
        return groups
    outside = (
        ((times < firsts[groups]) | (times > lasts[groups]))
        & (times >= firsts.min())
        & (times <= lasts.max())
    )
    return np.where(outside, -1, groups).astype(np.int16)
