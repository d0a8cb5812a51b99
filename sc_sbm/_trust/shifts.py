"""The check for a day that is shifted as a whole.

Development moves a population on, and may bend its way. A batch effect moves one day off and back, so the
mean turns there by more than a right angle. That is measured as the embedding has it, and in the cells' own
standard deviations, in which a small shift along a quiet direction stands out.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from sc_sbm._model.model import Model
from sc_sbm._trust.finding import SKIPPED, Finding, judged
from sc_sbm._trust.subject import Subject

_CELLS, _FEWEST_CELLS, _MOST_DIMS = 4000, 5, 200
# In standard deviations. A change in the types' shares alone seldom moves the mean further.
_LEAST_SHIFT = 1.0


@dataclass(frozen=True)
class _Cloud:
    time: float
    size: int
    mean: np.ndarray
    scatter: np.ndarray


def shifted_day(subject: Subject) -> Finding:
    """Check that the cells' mean does not leave its way for one day."""
    model, rng = subject.model, np.random.default_rng(subject.seed)
    faults, n_series = [], 0
    for group in range(len(model.courses)):
        days = list(_clouds(model, group, rng))
        n_series += len(days) > 2
        faults += [
            f"Time point {time:g}{model.of_group(group)} is shifted as a whole: its mean lies {shift:.1f} "
            f"standard deviations off the way from {before:g} to {after:g}, and the cells then turn back."
            for time, before, after, shift in sorted(_shifted(days))
        ]
    if not n_series:
        return Finding(
            SKIPPED,
            f"It takes three time points with {_FEWEST_CELLS} cells or more to tell a batch effect from "
            "development.",
            "Fit across three time points or more, or compare replicates of one day.",
        )
    return judged(
        faults,
        "If this is a batch effect and no real passing state, correct it by replicates or reference cells, "
        "or leave the day out with `via`. Integrating across days would remove the biology too.",
        "No inner day lies off the way between its neighbours. A shift of the first or last cannot be seen.",
    )


def _clouds(model: Model, group: int, rng: np.random.Generator) -> Iterator[_Cloud]:
    for time in filter(model.courses[group].covers, model.snapshots.tolist()):
        if len(rows := model.study.rows(time, group)) >= _FEWEST_CELLS:
            rows = model.study.usual(rows, _CELLS, rng)
            x = model.study.embedding.take(rows)[:, :_MOST_DIMS].astype(np.float64)
            mean = x.mean(axis=0)
            yield _Cloud(time, len(x), mean, (x - mean).T @ (x - mean))


def _shifted(days: list[_Cloud]) -> Iterator[tuple[float, float, float, float]]:
    """Take out the sharpest turn first, since a shifted day makes its neighbours turn too."""
    while len(days) > 2:
        cosine, shift, index = min((*_turn(*days[at - 1 : at + 2]), at) for at in range(1, len(days) - 1))
        if cosine >= 0:
            return
        yield days[index].time, days[index - 1].time, days[index + 1].time, shift
        days = days[:index] + days[index + 1 :]


def _turn(before: _Cloud, day: _Cloud, after: _Cloud) -> tuple[float, float]:
    """Return the cosine of the mean's turn, or 1 if the day is near the way, and how far off it lies."""
    n_cells, n_dims = before.size + day.size + after.size, len(day.mean)
    covariance = (before.scatter + day.scatter + after.scatter) / (n_cells - 3)
    # Few cells in many dimensions leave directions that only seem quiet.
    covariance += np.eye(n_dims) * (covariance.trace() / n_cells or 1.0)
    steps = np.array([day.mean - before.mean, after.mean - day.mean])
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), steps.T).T
    way = whitened.sum(axis=0)
    along = np.clip(whitened[0] @ way / (way @ way or 1.0), 0, 1)
    shift = float(np.linalg.norm(whitened[0] - along * way))
    chance = chdtri(n_dims, 0.001) * (1 / day.size + (1 - along) ** 2 / before.size + along**2 / after.size)
    if shift**2 < _LEAST_SHIFT**2 + chance:
        return 1.0, shift
    return min(float(a @ b / np.sqrt((a @ a) * (b @ b))) for a, b in (steps, whitened)), shift
