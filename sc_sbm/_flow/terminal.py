"""Terminal states: where the cells that have reached none by the last day go on to."""

from __future__ import annotations

import numpy as np

from sc_sbm._flow.day import Day
from sc_sbm._flow.flow import Flow, Outlook
from sc_sbm._flow.step import Reader
from sc_sbm._numerics.balance import balance
from sc_sbm._numerics.landmarks import cost_logits

# Less is known of the way that is left than of an observed interval.
_EPSILON_FACTOR = 2.0
# The terminal cells' shares guide the others, but do not drag them to a distant type. In units of ε.
_SHARE_PENALTY = 6.0


def onward(flow: Flow, end: float, columns: np.ndarray, n_fates: int) -> Outlook | None:
    """Return the outlook of one more step, from the other cells to the terminal ones.

    `columns` has every cell's terminal state, and `n_fates` where it has none. None if no cell has one.
    """
    day = flow.day(end)
    arrived = columns[day.rows] < n_fates
    if not arrived.any():
        return None
    goal = Day.of(flow.model.study.embedding, day.rows[arrived], flow.n_landmarks, 0)
    epsilon, others = (
        _EPSILON_FACTOR * flow.course.bridges[flow.course.arriving(end)].epsilon,
        ~arrived[day.sample],
    )
    biases = np.log(goal.sizes)
    if others.any():
        logits = cost_logits(day.x[others], goal.centers, epsilon)
        biases = balance(logits, day.weights[others], goal.sizes, column_penalty=_SHARE_PENALTY).biases
    fates = goal.composition(columns[goal.rows], n_fates + 1)
    return Outlook(Reader.near(goal.centers, epsilon, biases), np.c_[fates, np.ones(len(fates))])
