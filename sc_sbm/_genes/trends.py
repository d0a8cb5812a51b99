"""Expression along the way to a fate: within each group, and pooled by the groups' source cells."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sc_sbm import _checks
from sc_sbm._anndata.genes import Expression
from sc_sbm._flow.fates import Fates
from sc_sbm._flow.stored_fates import find_fates, rebuild_fates
from sc_sbm._genes import summaries
from sc_sbm._genes.decoder import Decoder
from sc_sbm._messages import listing
from sc_sbm._model.model import Model
from sc_sbm._model.simulation import simulate_cells
from sc_sbm._numerics.runtime import one_thread
from sc_sbm._numerics.transport import systematic_sample
from sc_sbm._progress import progress_bar
from sc_sbm._statistics.conditions import sheet_of

_PATHS, _LEAST_PATHS_PER_GROUP = 1000, 200
_CELLS_PER_PATH = 5
# Paths are cheap beside their genes, so more are drawn than decoded: few may reach a rare fate.
_TRIES_PER_PATH = 3


def trend_table(
    model: Model,
    key: str,
    expression: Expression,
    genes: Any,
    fate: Any,
    n_times: int,
    rng: np.random.Generator,
    condition_key: str | None = None,
    *,
    n_paths: int = _PATHS,
) -> pd.DataFrame:
    """Return the mean and the band of each gene, for each fate and time; with a key, in each condition."""
    columns, n_times = expression.genes.find(genes), _checks.count(n_times, "n_times", 2)
    expression.warn_if_counts("trends also follow each day's sequencing depth")
    fates = rebuild_fates(model, key)
    chosen = list(dict.fromkeys(find_fates(fate, fates.names).tolist()))
    conditions = _conditions(model, condition_key)
    per_time = _TRIES_PER_PATH * _PATHS * model.study.embedding.n_dims
    per_time += (12 + summaries.SIZE * len(fates.ends)) * len(columns) * len(chosen)
    _checks.fits_in_memory(
        8.0 * (n_times * per_time + 8 * _CELLS_PER_PATH * _PATHS * len(columns)),
        f"Trends of {len(columns):,} genes at {n_times:,} times",
        "Lower `n_times`, or name fewer genes.",
    )
    steps = np.linspace(model.t0, fates.end, n_times).round(12).clip(model.t0, fates.end)
    times = np.union1d(steps, [*model.joints[model.joints < fates.end], *fates.ends.values()])
    decoder = Decoder(model, expression, columns)
    tracer = _Tracer(fates, chosen, times, expression, columns, decoder, rng, _per_group(n_paths, fates))

    traced: dict[tuple[Any, int], list[tuple[float, np.ndarray]]] = {
        (condition, column): [] for condition in conditions.values() for column in chosen
    }
    groups = [group for group in conditions if group in fates.ends]
    for group in progress_bar(groups, "Gene trends") if len(groups) > 1 else groups:
        for column, weight, course in tracer.trace(group):
            traced[conditions[group], column].append((weight, course))
        fates.release(group)
    unreached = [column for column in chosen if not any(traced[name, column] for name in conditions.values())]
    if len(unreached) == len(chosen) or (unreached and fate is not None):
        raise ValueError(
            f"No cell{model.of_group(0 if len(model.courses) == 1 else None)} has descendants in "
            f"{listing(fates.names[unreached])}, so there is no trend. Name another `fate` or `group`."
        )
    names = expression.genes.distinct(columns)
    tables = [
        _table({"condition": condition, "fate": fates.names[column]}, names, times, found)
        for (condition, column), found in traced.items()
        if found
    ]
    return pd.concat(tables, ignore_index=True).drop(columns=["condition"] * (condition_key is None))


def _conditions(model: Model, condition_key: str | None) -> dict[int, Any]:
    """Return the condition of each group that has one, in the conditions' order."""
    if condition_key is None:
        return dict.fromkeys(range(len(model.courses)), "")
    if model.group_names is None:
        raise ValueError(
            "This bridge pools all conditions. Run sc_sbm.tl.fit_bridge again, with "
            f"group_key={condition_key!r}."
        )
    sheet = sheet_of(model, condition_key)
    return {group: name for code, name in enumerate(sheet.conditions.names) for group in sheet.chains(code)}


def _per_group(n_paths: int, fates: Fates) -> int:
    return max(n_paths // len(fates.ends), _LEAST_PATHS_PER_GROUP)


def _table(
    labels: dict[str, Any], genes: np.ndarray, times: np.ndarray, groups: list[tuple[float, np.ndarray]]
) -> pd.DataFrame:
    """Pool the groups at each time that any of them reaches."""
    weights = np.array([weight for weight, _ in groups])
    courses = np.stack([own for _, own in groups], axis=1)
    known = ~np.isnan(courses[:, :, 0, 0])
    steps = np.flatnonzero(known.any(axis=1))
    pooled = np.stack([summaries.pooled(courses[at, known[at]], weights[known[at]]) for at in steps], axis=2)
    place = labels | {"gene": np.repeat(genes, len(steps)), "time": np.tile(times[steps], len(genes))}
    return pd.DataFrame(place | dict(zip(("mean", "lower", "upper"), pooled.reshape(3, -1), strict=True)))


@dataclass(frozen=True)
class _Snapshot:
    """A group's cells at one time: their descendants, and their summary for each fate that they reach."""

    time: float
    rows: np.ndarray
    counts: np.ndarray
    observed: dict[int, np.ndarray]


@dataclass(frozen=True)
class _Tracer:
    """Follows some genes toward the fates `chosen`, a group at a time."""

    fates: Fates
    chosen: list[int]
    times: np.ndarray
    expression: Expression
    columns: np.ndarray
    decoder: Decoder
    rng: np.random.Generator
    n_paths: int

    def trace(self, group: int) -> Iterator[tuple[int, float, np.ndarray]]:
        """Yield each fate that a group reaches, its descendants there, and its summaries by time, or NaN."""
        model, end = self.fates.model, self.fates.ends[group]
        joints = model.courses[group].joints
        days = [self._snapshot(group, time) for time in [*joints[joints < end].tolist(), end]]
        shape = len(self.times), summaries.SIZE, len(self.columns)
        courses = {column: np.full(shape, np.nan) for column in self.chosen if column in days[0].observed}
        legs = [(column, *pair) for column in courses for pair in pairwise(days)]
        for column, first, last in progress_bar(legs, "Gene trends"):
            if column in first.observed and column in last.observed:
                within = (self.times >= first.time) & (self.times <= last.time)
                courses[column][within] = self._between(group, column, first, last, self.times[within])
        for column, course in courses.items():
            for day in (day for day in days if column in day.observed):
                course[self.times == day.time] = day.observed[column]
            yield column, len(model.cells(days[0].time, group)) * days[0].counts[:, column].mean(), course

    def _snapshot(self, group: int, time: float) -> _Snapshot:
        model, most = self.fates.model, _CELLS_PER_PATH * _per_group(_PATHS, self.fates)
        rows = model.study.usual(model.cells(time, group), most, self.rng)
        counts = self.fates.in_group(group, rows, time)
        values = self.expression.read(rows, self.columns)
        reached = [column for column in self.chosen if counts[:, column].any()]
        return _Snapshot(
            time, rows, counts, {at: summaries.of(values, values, counts[:, at]) for at in reached}
        )

    def _between(
        self, group: int, column: int, first: _Snapshot, last: _Snapshot, times: np.ndarray
    ) -> np.ndarray:
        """Return a fate's summaries through an interval."""
        ends, decoder = np.array([first.observed[column], last.observed[column]]), self.decoder
        if len(times) == 2:
            return ends
        with one_thread():
            paths, weights = self._paths(group, column, first, times)
            groups, chances, course = np.full(len(paths), group), self.rng.random(len(paths)), []
            for time, points in zip(times, paths.swapaxes(0, 1), strict=True):
                near = decoder.near(points, time, groups)
                values = decoder.expected(points, near), decoder.drawn(points, near, chances)
                course.append(summaries.of(*values, weights))
        return summaries.meeting(np.array(course), ends, times, decoder.low, decoder.high)

    def _paths(
        self, group: int, column: int, first: _Snapshot, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw paths from the cells likeliest to reach a fate, weighed by whether each stays on its way."""
        fates, flow, stop = self.fates, self.fates.flows[group], float(times[-1])
        starts = systematic_sample(first.counts[:, column], _TRIES_PER_PATH * self.n_paths, self.rng)
        paths, _, kinds = simulate_cells(flow.model, first.rows[starts], first.time, times, self.rng)
        first_kinds = flow.model.lineage.kinds[first.rows[starts]]
        before = fates.at(paths[:, 0], first_kinds, first.time, group)[:, column]
        after = fates.at(paths[:, -1], kinds[:, -1], stop, group)[:, column]
        if flow.model.log_growth is not None and stop < fates.ends[group]:
            length = flow.steps(stop, fates.ends[group])[0].stop - stop
            after = after * np.exp(flow.rates(stop).at(paths[:, -1], kinds[:, -1]) * length)
        weights = (
            after / np.maximum(before, 1e-3 * before.max() or 1.0) if after.any() else np.ones(len(after))
        )
        kept, repeats = np.unique(systematic_sample(weights, self.n_paths, self.rng), return_counts=True)
        return paths[kept], repeats
