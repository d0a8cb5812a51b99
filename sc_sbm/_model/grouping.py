"""Which cells belong to which group's course, where groups may share the cells of a control."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Control:
    """The control's cells, and for each group the time before which they count as its own."""

    cells: np.ndarray
    until: np.ndarray

    def groups_at(self, time: float) -> np.ndarray:
        """Return the groups that have the control's cells at a time."""
        return np.flatnonzero(time < self.until)

    def dealt(self, groups: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Give the control's cells to their groups in turn, for results that have one row a cell."""
        groups = np.where(self.cells, -1, groups).astype(np.int16)
        for time in np.unique(times[self.cells & ~np.isnan(times)]):
            rows = np.flatnonzero(self.cells & (times == time))
            if len(takers := self.groups_at(time)):
                groups[rows] = np.resize(takers, len(rows))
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
