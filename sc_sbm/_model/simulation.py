"""Moving cells along a model, with the weights that growth gives them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sc_sbm._model.course import Course
from sc_sbm._model.model import Model
from sc_sbm._model.rates import Rates
from sc_sbm.core import _internal


class Paths(NamedTuple):
    """Cells × times: the position, the number of cells it stands for, and the kind it is bound for."""

    points: np.ndarray
    weights: np.ndarray
    kinds: np.ndarray


@dataclass(frozen=True)
class Simulator:
    """One group's course and each interval's growth.

    It holds no AnnData, so it can travel to other machines.
    """

    course: Course
    growth: dict[int, Rates] | None

    @classmethod
    def of(cls, model: Model, group: int, start: float, stop: float) -> Simulator:
        """Prepare to move cells between two times."""
        course = model.courses[group]
        if model.log_growth is None:
            return cls(course, None)
        intervals = range(course.leaving(start), course.arriving(stop) + 1)
        return cls(course, {index: Rates.of(model, group, index) for index in intervals})

    def log_growth(self, x: np.ndarray, kinds: np.ndarray, time: float, own: np.ndarray | None) -> np.ndarray:
        """Return the log growth per unit of time of cells at `time`: their own, or else their neighbours'."""
        if self.growth is None or time >= self.course.joints[-1]:
            return np.zeros(len(x))
        return self.growth[self.course.leaving(time)].at(x, kinds, own)

    def run(
        self,
        x: np.ndarray,
        kinds: np.ndarray,
        start: float,
        times: np.ndarray,
        rng: np.random.Generator,
        own: np.ndarray | None = None,
    ) -> Paths:
        """Draw one path a cell."""
        course, times = self.course, np.asarray(times, dtype=np.float64)
        changes = np.array([start, *course.joints[(course.joints > start) & (course.joints < times[-1])]])
        stops = times if self.growth is None else np.union1d(times, changes[1:])
        paths, later_kinds = _internal.paths(
            course.chain, x, kinds, course.unit_time(start), course.unit_time(stops), rng
        )
        log_weights = np.zeros((len(x), len(times)))
        if self.growth is None or times[-1] == start:
            return Paths(paths, np.exp(log_weights), later_kinds)
        for begin, end in zip(changes, [*changes[1:], np.inf], strict=True):
            if begin > start:
                x, kinds, own = paths[:, (at := np.searchsorted(stops, begin))], later_kinds[:, at], None
            rates, later = self.log_growth(x, kinds, begin, own), times > begin
            log_weights[:, later] += rates[:, None] * (np.minimum(times[later], end) - begin)
        asked = np.searchsorted(stops, times)
        log_weights[(later_kinds[:, asked] < 0) & (times > start)] = -np.inf
        return Paths(paths[:, asked], np.exp(log_weights), later_kinds[:, asked])


def simulate_cells(
    model: Model, rows: np.ndarray, start: float, times: np.ndarray, rng: np.random.Generator
) -> Paths:
    """Draw paths for a bounded number of observed cells at `start`, of any groups.

    Beyond the end of its group's course, a path is NaN and weighs nothing.
    """
    x, groups, shape = model.study.embedding.take(rows), model.study.groups[rows], (len(rows), len(times))
    paths = Paths(np.full((*shape, x.shape[1]), np.nan, x.dtype), np.zeros(shape), np.zeros(shape, np.int16))
    for group in np.unique(groups).tolist():
        own, n = groups == group, int((times <= model.courses[group].joints[-1]).sum())
        if n:
            simulator, kinds = Simulator.of(model, group, start, times[n - 1]), model.lineage.kinds[rows[own]]
            drawn = simulator.run(x[own], kinds, start, times[:n], rng, model.own_growth(rows[own]))
            for whole, part in zip(paths, drawn, strict=True):
                whole[own, :n] = part
    return paths
