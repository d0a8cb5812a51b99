"""Terminal states: where the cells that have reached none by the last day go on to.

The last interval is repeated until they have arrived. The counts of mature cells then say how fast a lineage
matures, and not how many progenitors it will get.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sc_sbm._flow.flow import Flow, Outlook
from sc_sbm._flow.reader import Reader
from sc_sbm._numerics.clusters import cluster_means

# The chance, in each repeat, to go straight to the nearest terminal cells: a way out for cells that never
# arrive.
_SHORTCUT = 1e-6


def onward(flow: Flow, end: float, columns: np.ndarray, n_fates: int) -> Outlook:
    """Return the outlook of the cells at `end`, of which some are in a terminal state.

    `columns` has every cell's terminal state, and `n_fates` where it has none.
    """
    day, interval, allowed = flow.day(end), flow.course.arriving(end), flow.model.lineage.allowed
    arrived = day.composition(columns[day.rows], n_fates + 1)
    waiting, arrived[:, -1] = arrived[:, -1].copy(), 0
    goals = np.flatnonzero(waiting < 1)
    sizes, fates = (day.sizes * (1 - waiting))[goals], arrived[goals] / (1 - waiting[goals, None])
    epsilon = flow.course.bridges[interval].epsilon
    nearest = Reader.near(day.centers[goals], epsilon, np.log(sizes), allowed[:, day.kinds[goals]])
    if end == flow.course.joints[0] or not waiting.any():
        return _outlook(nearest, fates)

    (step,) = flow.steps(flow.course.joints[interval], end)
    # Each landmark's waiting cells go as one, so that their noise does not count again in every repeat.
    is_waiting = columns[day.rows[day.sample]] == n_fates
    centers = cluster_means(day.x, day.labels[day.sample], day.weights * np.maximum(is_waiting, 1e-9))
    # They start the interval where their ancestors did, on average. Further on, its plan was never seen.
    ancestors = step.source.weights * step.growth * (step.shares @ waiting)
    reader = step.departure
    if ancestors.any():
        moved = np.average(centers, 0, day.sizes * waiting * step.reached) - np.average(
            step.source.x, 0, ancestors
        )
        reader = replace(reader, origin=reader.origin + moved)
    repeat = (1 - _SHORTCUT) * waiting[:, None] * reader.shares(centers, day.kinds)
    arrived += _SHORTCUT * waiting[:, None] * nearest.read(centers, day.kinds, fates)
    return _outlook(reader, np.linalg.solve(np.eye(len(repeat)) - repeat, arrived))


def _outlook(reader: Reader, fates: np.ndarray) -> Outlook:
    """Count what a lineage keeps from every terminal state as unlabelled; rounding is no fate."""
    fates = np.where(fates > 1e-12, fates, 0)
    fates[:, -1] = np.maximum(1 - fates.sum(axis=1), 0)
    return Outlook(reader, np.c_[fates, np.ones(len(fates))])
