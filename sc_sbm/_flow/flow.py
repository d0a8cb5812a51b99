"""Who descends from whom in one group: the one read-out, of which every other answer is a view.

A cell is shared among the landmarks of the next day, and a landmark evenly among its cells. Values are
carried back through these steps, and mass forward through the same ones, so all views agree.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from sc_sbm._flow.day import Day
from sc_sbm._flow.reader import Reader
from sc_sbm._flow.step import Step
from sc_sbm._model.course import Course
from sc_sbm._model.model import Model
from sc_sbm._model.rates import Rates
from sc_sbm._numerics.clusters import membership
from sc_sbm._numerics.runtime import in_parallel, one_thread
from sc_sbm.core import _internal

# A cell's line has died out if less than this share of its paths escapes death.
LEAST_SURVIVAL = 1e-3
_LANDMARKS, _MOST_LANDMARKS, _LANDMARKS_PER_COMPONENT = 256, 768, 3
_CHUNK = 65_536

# Given a day and its sample's values, replace those of the cells that have arrived.
Arrival = Callable[[Day, np.ndarray], None]


@dataclass(frozen=True)
class Outlook:
    """What lies ahead of the cells at one time. It holds no AnnData, so it can travel to other machines.

    `values` are the landmarks' expected descendants by column, and last, their chance to escape death.
    """

    reader: Reader
    values: np.ndarray

    def descendants(self, x: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """Return each point's expected descendants, without its own growth; none if its line dies out."""
        return living(self.reader.read(x, kinds, self.values))[:, :-1]


class Flow:
    """The steps of a model with one group, built as they are needed.

    It is a function of the fit and the cells alone. With `resample`, each day's cells are drawn anew.
    """

    def __init__(self, model: Model, *, seed: int = 0, resample: bool = False) -> None:
        self.model, self.course = model, model.courses[0]
        self._seed, self._resample = seed, resample
        most = _LANDMARKS_PER_COMPONENT * max(bridge.n_components for bridge in self.course.bridges)
        self.n_landmarks = int(np.clip(most, _LANDMARKS, _MOST_LANDMARKS))
        law = _internal.growth_law(self.course.bridges[0])
        self._by_state = law is not None and bool(law.by_state)
        self._days: dict[float, Day] = {}
        self._steps: dict[tuple[float, float], Step] = {}
        self._rates: dict[int, Rates] = {}

    def again(self, *, epsilon: float = 1.0, log_growth: np.ndarray | None = None) -> Flow:
        """Return the flow on the same landmarks at a multiple of ε, or with other growth."""
        bridges = tuple(_internal.varied(bridge, epsilon * bridge.epsilon) for bridge in self.course.bridges)
        return self._varied(replace(self.course, bridges=bridges), log_growth)

    def bridged(self, start: float, stop: float) -> Flow:
        """Return the flow of one step between two days, in which each cell keeps its descendants' number."""
        logs, rows = None, self.model.cells(start)
        if self.model.log_growth is not None:
            outlook = self.backward(np.ones((len(self.day(stop).centers), 1)), start, stop)(start)
            logs, kinds = np.full(len(self.model.log_growth), np.nan), self.model.lineage.kinds[rows]
            for part, x in self.chunks(rows):
                counts = outlook.descendants(x, kinds[part])[:, 0] * self.growth(rows[part], start, stop, x)
                with np.errstate(divide="ignore"):
                    logs[rows[part]] = np.log(counts) / (stop - start)
        bridge = self.course.bridges[self.course.leaving(start)]
        return self._varied(Course(np.array([start, stop]), (bridge,)), logs)

    def _varied(self, course: Course, log_growth: np.ndarray | None) -> Flow:
        growth = self.model.log_growth if log_growth is None else log_growth
        flow = Flow(replace(self.model, courses=(course,), log_growth=growth))
        flow._days = self._days
        return flow

    def has(self, time: float) -> bool:
        """Whether the group has cells at a time within its course."""
        return self.course.covers(time) and bool(len(self.model.study.rows(time)))

    def day(self, time: float) -> Day:
        """Return the cells at a time, with their landmarks."""
        if time not in self._days:
            rows = self.model.cells(time, 0)
            if self._resample:
                rng = np.random.default_rng([self._seed, int(np.searchsorted(self.model.snapshots, time))])
                rows = self.model.lineage.with_every_kind(np.sort(rng.choice(rows, len(rows))), rows)
            with one_thread():
                self._days[time] = Day.of(
                    self.model.study.embedding,
                    self.model.lineage,
                    rows,
                    self.n_landmarks,
                    self._seed,
                    by_state=self._by_state,
                )
        return self._days[time]

    def steps(self, start: float, stop: float) -> list[Step]:
        """Return the steps that lead from `start`, which the first contains, to the cells at `stop`."""
        joints = self.course.joints[self.course.leaving(start) :]
        spans = list(pairwise([*joints[joints < stop].tolist(), stop]))
        self.prepare(spans)
        return [self._steps[span] for span in spans]

    def prepare(self, spans: Iterable[tuple[float, float]]) -> None:
        """Build some steps side by side."""
        spans = [span for span in spans if span not in self._steps]
        times = sorted({time for span in spans for time in span}.difference(self._days))
        # Dask's reads are parallel already, and belong to the caller's client.
        if self.model.study.embedding.lazy:
            list(map(self.day, times))
        elif times:
            in_parallel(self.day, times, "Finding landmarks")
        days = {(a, b): (self.day(a), self.day(b)) for a, b in spans}
        growth = {(a, b): self._growth(self.day(a).rows, a, b) for a, b in spans}

        def step(span: tuple[float, float]) -> Step:
            return Step.of(self.course, span, *days[span], growth[span], self.model.lineage.allowed)

        if spans:
            self._steps.update(zip(spans, in_parallel(step, spans, "Tracing cells"), strict=True))

    def growth(self, rows: np.ndarray, time: float, stop: float, x: np.ndarray | None = None) -> np.ndarray:
        """Return by how much observed cells multiply in their first step, against all cells of their day."""
        if self.model.log_growth is None:
            return np.ones(len(rows))
        step = self.steps(time, stop)[0]
        if time == step.start:
            return self._growth(rows, time, step.stop, x) * step.scales[self.model.lineage.kinds[rows]]
        everyone = self.model.cells(time)
        level = self._growth(everyone[:: max(len(everyone) // 2000, 1)], time, step.stop).mean()
        return self._growth(rows, time, step.stop, x) / (level or 1.0)

    def rates(self, time: float) -> Rates:
        """Return the growth of the interval on which cells at `time` move on."""
        index = self.course.leaving(time)
        if index not in self._rates:
            self._rates[index] = Rates.of(self.model, 0, index)
        return self._rates[index]

    @cached_property
    def has_death(self) -> bool:
        """Whether any cell has a growth of zero."""
        logs = self.model.log_growth
        return logs is not None and bool(np.isneginf(logs[self.model.study.groups == 0]).any())

    def backward(
        self, values: np.ndarray, start: float, stop: float, arrival: Arrival | None = None
    ) -> Callable[[float], Outlook]:
        """Carry the values of the landmarks at `stop` back; return the outlook at any time from `start`."""
        steps = self.steps(start, stop) if start < stop else []
        ahead = [np.c_[values, np.ones(len(values))]]
        with one_thread():
            for step in steps[:0:-1]:
                if arrival is None:
                    ahead.append(_carried_back(step, ahead[-1]))
                    continue
                own = living(step.shares @ ahead[-1])
                own[:, :-1] *= step.growth[:, None]
                own[:, -1] *= step.growth > 0
                arrival(step.source, own)
                ahead.append(step.source.means(own))
        last, starts = self.day(stop), [step.start for step in steps]

        def outlook(time: float) -> Outlook:
            if time == stop:
                return Outlook(self.among(last), ahead[0])
            index = int(np.searchsorted(starts, time, side="right")) - 1
            return Outlook(steps[index].reader(time), ahead[-1 - index])

        return outlook

    def among(self, day: Day) -> Reader:
        """Return the reader that places points among a day's landmarks, of their own kind if it has any."""
        alike = np.arange(len(self.model.lineage.allowed))[:, None] == day.kinds
        allowed = np.where(alike.any(axis=1, keepdims=True), alike, self.model.lineage.allowed[:, day.kinds])
        return Reader.near(day.centers, day.variance, np.log(day.sizes), allowed)

    def forward(self, rows: np.ndarray, start: float, stops: list[float]) -> Iterator[np.ndarray]:
        """Yield, for each of the later `stops`, the descendants of some cells that each cell there is."""
        self.prepare((self.course.joints[self.course.arriving(stop)], stop) for stop in stops)
        reached: dict[float, np.ndarray] = {}  # each landmark's descendants, and its paths that escaped death
        for stop in stops:
            for index, step in enumerate(self.steps(start, stop)):
                if step.stop in reached:
                    continue
                if index:
                    day, labels = step.source, step.source.labels[step.source.sample]
                    held = (reached[step.start] / day.sizes[:, None])[labels] * day.weights[:, None]
                    reached[step.stop] = step.shares.T @ (held * np.c_[step.growth, step.growth > 0])
                    continue
                reader, reached[step.stop] = step.reader(start), np.zeros((len(step.centers), 2))
                for part, x in self.chunks(rows):
                    growth = self.growth(rows[part], start, stop)
                    reached[step.stop] += reader.send(
                        x, self.model.lineage.kinds[rows[part]], np.c_[growth, growth > 0]
                    )
            day, (descendants, survivors) = self.day(stop), reached[stop].T
            yield (descendants / day.sizes)[day.labels] * (survivors.sum() >= LEAST_SURVIVAL * len(rows))

    def chunks(self, rows: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Go through many cells with their positions, in bounded memory."""
        size = max(_CHUNK * 32 // self.model.study.embedding.n_dims, 256)
        for first in range(0, len(rows), size):
            yield slice(first, first + size), self.model.study.embedding.take(rows[first : first + size])

    def _growth(self, rows: np.ndarray, start: float, stop: float, x: np.ndarray | None = None) -> np.ndarray:
        if self.model.log_growth is None:
            return np.ones(len(rows))
        logs = self.model.log_growth[rows]
        if len(unknown := np.flatnonzero(np.isnan(logs))):
            parts = self.chunks(rows[unknown]) if x is None else [(slice(None), x[unknown])]
            kinds, rates = self.model.lineage.kinds[rows[unknown]], self.rates(start)
            logs[unknown] = np.concatenate([rates.at(points, kinds[part]) for part, points in parts])
        return np.exp(logs * (stop - start))


class Flows:
    """The flow of each group of a model. Pooled, each group weighs as its source cells do."""

    def __init__(self, model: Model, *, seed: int = 0, resample: bool = False) -> None:
        self.model, self._seed, self._resample = model, seed, resample
        self._flows: dict[int, Flow] = {}

    def __getitem__(self, group: int) -> Flow:
        if group not in self._flows:
            self._flows[group] = Flow(self.model.part(group), seed=self._seed, resample=self._resample)
        return self._flows[group]

    def release(self, group: int) -> None:
        """Forget a group's steps where there are many groups, whose steps would fill the memory."""
        if len(self.model.courses) > 8:
            self._flows.pop(group, None)


def _carried_back(step: Step, values: np.ndarray) -> np.ndarray:
    """Return the values of a step's source landmarks. Cells are pooled first, as values may be many."""
    day, shares = step.source, step.shares.astype(np.float64)
    survival, labels = shares @ values[:, -1], day.labels[day.sample]
    weights = day.weights / day.sizes[labels] * step.growth * (survival >= LEAST_SURVIVAL)
    return np.c_[
        membership(labels, weights) @ shares @ values[:, :-1], day.means(survival * (step.growth > 0))
    ]


def living(values: np.ndarray) -> np.ndarray:
    """Clear the descendants of the rows whose line dies out."""
    values[values[:, -1] < LEAST_SURVIVAL, :-1] = 0
    return values
