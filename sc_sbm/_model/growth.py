"""Growth: the rates that the user knows, those that a fit learns, and each cell's share of both."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sc_sbm._anndata.cells import at_most, read_numbers
from sc_sbm._anndata.embedding import dense
from sc_sbm._messages import warn
from sc_sbm._model.cell_map import Batch, CellMap
from sc_sbm._model.study import Study
from sc_sbm._numerics.neighbors import neighbor_mean

if TYPE_CHECKING:
    from sc_sbm._model.model import Course, Model

# No population multiplies by more than this over one interval, and products of such weights stay finite.
_LARGEST_GROWTH = 1e12
_FEW_EFFECTIVE_CELLS = 0.02
# exp() of a rate must stay finite, however long the unit of time.
_LARGEST_LOG_RATE = 700
_REFERENCE_CELLS = 2000


@dataclass(frozen=True)
class Rates:
    """Some start cells of one interval with their log growth per unit of time, for cells that have none."""

    cells: np.ndarray
    logs: np.ndarray
    length: float

    @classmethod
    def of(cls, model: Model, group: int, interval: int) -> Rates:
        """Sample the cells of a model that has growth."""
        start, stop = model.courses[group].joints[interval : interval + 2]
        rows, logs = model.cells(start, group), np.asarray(model.log_growth)
        rows = at_most(rows[~np.isnan(logs[rows])], _REFERENCE_CELLS, np.random.default_rng(0))
        if not len(rows):
            raise ValueError(
                f"The model is incomplete: no cell at time {start:g} has the growth rate of the fit. "
                "Run sc_sbm.tl.fit_bridge again."
            )
        return cls(model.study.embedding.take(rows), logs[rows], stop - start)

    def at(self, x: np.ndarray, own: np.ndarray | None = None) -> np.ndarray:
        """Return the cells' own log growth, or where that is NaN, their neighbours'."""
        logs = np.full(len(x), np.nan) if own is None else own.copy()
        if (unknown := np.isnan(logs)).any():
            # Growth is averaged over the whole interval: a mean of rates would depend on the unit of time.
            grown = neighbor_mean(self.cells, np.exp(self.logs * self.length), x[unknown])
            with np.errstate(divide="ignore"):
                logs[unknown] = np.log(grown) / self.length
        return logs


def known_log_growth(
    study: Study, growth_key: str | None, joints: tuple[np.ndarray, ...]
) -> np.ndarray | None:
    """Read the growth rates of the cells that start an interval, as logarithms; NaN for other cells."""
    if growth_key is None:
        return None
    rates, logs = read_numbers(study.adata, growth_key), np.full(len(study.groups), np.nan)
    meaning = (
        "A rate is the factor by which a cell multiplies in one unit of time: 1 is no growth, 0 is death."
    )
    for group, points in enumerate(joints):
        for start, length in zip(points, np.diff(points), strict=False):
            rows, where = study.rows(start, group), f"obs[{growth_key!r}] at time {start:g}"
            for problem, bad in (("missing", np.isnan(rates[rows])), ("negative", rates[rows] < 0)):
                if bad.any():
                    raise ValueError(f"The growth in {where} is {problem} for {bad.sum()} cells. {meaning}")
            with np.errstate(divide="ignore"):
                logs[rows] = np.log(rates[rows])
            _check_weights(length * logs[rows], where, meaning)
    return logs


def learned_log_growth(study: Study, courses: Sequence[Course]) -> np.ndarray:
    """Return the log growth per unit of time that the bridges give their start cells; NaN for others."""
    tasks, pairs = study.tasks(np.unique(np.concatenate([course.joints[:-1] for course in courses])))

    def log_rate(batch: Batch) -> list[np.ndarray | None]:
        group, time = pairs[batch.task]
        course = courses[group]
        if time not in course.joints[:-1]:
            return [None]
        index = course.leaving(time)
        rate = np.log(course.bridges[index].growth(batch.x)) / np.diff(course.joints)[index]
        if rate.max() > _LARGEST_LOG_RATE:
            raise ValueError(
                f"The growth per unit of time from time {time:g} overflows, as the interval is so small a "
                "part of one unit. Give the times in a shorter unit."
            )
        return [rate]

    cell_map = CellMap(log_rate, [((), np.float64)], 0, "Growth")
    return dense(cell_map.run(study.embedding, tasks)[0])


def used_log_growth(
    study: Study, courses: Sequence[Course], known: np.ndarray | None, *, learned: bool
) -> np.ndarray | None:
    """Return known and learned growth together; None where mass is conserved."""
    return learned_log_growth(study, courses) + (0 if known is None else known) if learned else known


def _check_weights(log_weights: np.ndarray, where: str, meaning: str) -> None:
    if np.isneginf(log_weights).all():
        raise ValueError(f"The growth in {where} is zero for every cell. {meaning}")
    if abs(log_weights.max()) > np.log(_LARGEST_GROWTH):
        raise ValueError(
            f"The growth in {where} is too {'large' if log_weights.max() > 0 else 'small'}: over the "
            f"interval the fastest cell would multiply by 1e{log_weights.max() / np.log(10):.0f}. {meaning} "
            "Check that unit."
        )
    weights = np.exp(log_weights - log_weights.max())
    effective = weights.sum() ** 2 / (weights**2).sum()
    if effective < 1.001:
        raise ValueError(f"The growth in {where} puts all the weight on one cell. Clip the rates. {meaning}")
    if effective < _FEW_EFFECTIVE_CELLS * len(weights):
        warn(
            f"The growth in {where} leaves, in effect, {effective:.0f} of {len(weights)} cells. Clip the "
            "rates."
        )
