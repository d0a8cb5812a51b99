"""Fates: how many descendants a cell is expected to have with each label at a later time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sc_sbm._anndata.cells import Labels, find_labels, read_labels
from sc_sbm._anndata.embedding import take_rows
from sc_sbm._flow.day import Day
from sc_sbm._flow.flow import Flows, Outlook
from sc_sbm._flow.terminal import onward
from sc_sbm._messages import listing, warn
from sc_sbm._model.cell_map import Batch, CellMap
from sc_sbm._model.model import Model
from sc_sbm._model.study import Study
from sc_sbm._progress import progress_bar

_COMPARED_CELLS = 8000
# Below this share of labelled descendants, their proportions are mere rounding.
_LEAST_LABELLED = 1e-6
# What `Fates.probabilities` tells a block about each cell, beside its column.
_SHARED, _DEAD, _NO_RATE, _FLAGS = 1, 2, 4, 8


class Fates:
    """The fates of cells from time `start` on, at time `end`; None stands for each group's own end.

    Counts have a column for each of `names`, and a last one for cells without a label. With `terminal`, the
    names are those, a cell that has one has arrived, and the others go on from `end`. `order` names the
    fates that were stored.
    """

    def __init__(
        self,
        flows: Flows,
        groupby: str,
        start: float | None = None,
        end: float | None = None,
        *,
        terminal: Any = None,
        order: np.ndarray | None = None,
    ) -> None:
        self.flows, self.model = flows, flows.model
        model, self.is_terminal = flows.model, terminal is not None
        self.labels: Labels = read_labels(model.study.adata, groupby)
        self.start = model.t0 if start is None else start
        self.ends = _ends(model, end)
        self.end = max(self.ends.values())
        final = np.concatenate([model.study.rows(time, group) for group, time in self.ends.items()])
        if terminal is None:
            present = self.labels.present(final)
        else:
            present = self._terminal_codes(terminal) if order is None else np.arange(0)
        self.names = self.labels.names[present] if order is None else np.asarray(order)
        if not len(self.names):
            raise ValueError(
                f"No cell at time {self.end:g} has a label in obs[{groupby!r}]. Label them, or name another "
                "column."
            )
        known = set(map(str, self.labels.names))
        if not set(map(str, self.labels.names[present])) <= set(map(str, self.names)) <= known:
            raise relabelled(groupby)
        places = {str(name): place for place, name in enumerate(self.names)}
        columns = [places.get(str(name), len(places)) for name in self.labels.names]
        self.columns = np.array([*columns, len(places)], dtype=np.int16)[self.labels.codes]
        self._n_unlabelled, self._n_final = int((self.labels.codes[final] < 0).sum()), len(final)
        self._outlooks: dict[int, Callable[[float], Outlook]] = {}

    def warn_of_gaps(self) -> None:
        """Warn of cells that were removed since the fit, and of last cells without a label."""
        self.model.warn_unless_whole(self.start, self.end)
        if self._n_unlabelled and not self.is_terminal:
            warn(
                f"{self._n_unlabelled} of the {self._n_final} cells at time {self.end:g} have no label in "
                f"obs[{self.labels.key!r}]. Fates are shares of the labelled descendants, and NaN for cells "
                "that have none."
            )

    def agrees_with(self, stored: Any) -> bool:
        """Whether the last cells still bear the labels that stored probabilities give them."""
        rows = np.concatenate(
            [self.model.study.rows(time, g)[:_COMPARED_CELLS] for g, time in self.ends.items()]
        )
        held, columns = take_rows(stored, rows), self.columns[rows]
        certain = (held.max(axis=1) == 1) & (columns < len(self.names))
        return np.array_equal(held[certain].argmax(axis=1), columns[certain])

    def groups_at(self, time: float) -> list[int]:
        """Return the groups whose cells at a time have fates."""
        return [
            group for group, end in self.ends.items() if self.model.courses[group].joints[0] <= time <= end
        ]

    def at(self, points: np.ndarray, time: float, group: int) -> np.ndarray:
        """Return the expected descendants of any points at any time, without their own growth."""
        return self._outlook(group, time).descendants(points)

    def descendants(self, rows: np.ndarray, time: float, x: np.ndarray | None = None) -> np.ndarray:
        """Return the expected descendants of observed cells, their own growth included; `x` moves them first.

        In every group a day's cells have one on average. A control's cell has those of all its groups.
        """
        counts = np.zeros((len(rows), len(self.names) + 1))
        for group in self.groups_at(time):
            if (own := self.model.study.in_group(rows, group)).any():
                counts[own] += self.in_group(group, rows[own], time, None if x is None else x[own])
        return counts

    def in_group(self, group: int, rows: np.ndarray, time: float, x: np.ndarray | None = None) -> np.ndarray:
        """Return what `descendants` does, for cells of one group and within it."""
        flow, end = self.flows[group], self.ends[group]
        x = self.model.study.embedding.take(rows) if x is None else x
        counts, columns = self.at(x, time, group), self.columns[rows]
        if time < end:
            counts *= flow.growth(rows, time, end, x)[:, None]
        there = (columns < len(self.names)) if self.is_terminal else np.full(len(rows), time == end)
        counts[there] = np.eye(counts.shape[1])[columns[there]]
        return counts

    def probabilities(self, study: Study | None = None) -> Any:
        """Return one row a cell of the model's own study, or of a query; NaN for cells that have no fates."""
        own, study, n_fates = study is None, study or self.model.study, len(self.names)
        tasks, pairs = study.tasks(study.between(self.start, self.end))
        control, ends, is_terminal = study.control, self.ends, self.is_terminal
        shared: dict[float, list[int]] = {
            time: [] if control is None else control.groups_at(time).tolist() for _, time in pairs
        }
        wanted = {
            (g, time) for group, time in pairs for g in (group, *shared[time]) if g in self.groups_at(time)
        }
        outlooks, rates = {}, {}
        for group in progress_bar(sorted({group for group, _ in wanted}), "Tracing fates"):
            for time in (time for g, time in wanted if g == group):
                outlooks[group, time] = self._outlook(group, time)
                if time < ends[group] and self.flows[group].has_death:
                    rates[group, time] = self.flows[group].rates(time)
            self.release(group)

        def in_group(x: np.ndarray, extra: np.ndarray, group: int, time: float) -> np.ndarray:
            counts, columns = np.zeros((len(x), n_fates + 1)), extra // _FLAGS
            there = (columns < n_fates) & (is_terminal or time == ends[group])
            counts[~there] = outlooks[group, time].descendants(x[~there])
            if (group, time) in rates:
                logs = np.where(extra & _DEAD, -np.inf, np.where(extra & _NO_RATE, np.nan, 0.0))
                counts[np.isneginf(rates[group, time].at(x, logs))] = 0
            counts[there, columns[there]] = 1
            return shares(counts)

        def fates(batch: Batch) -> list[np.ndarray]:
            group, time = pairs[batch.task]
            total, n_groups = np.zeros((len(batch.x), n_fates)), np.zeros((len(batch.x), 1))
            for g in {group, *shared[time]}:
                rows = np.flatnonzero(np.where(batch.extra & _SHARED, g in shared[time], g == group))
                if len(rows) and (g, time) in outlooks:
                    found = in_group(batch.x[rows], batch.extra[rows], g, time)
                    total[rows] += np.nan_to_num(found)
                    n_groups[rows] += ~np.isnan(found[:, :1])
            return [total / np.where(n_groups > 0, n_groups, np.nan)]

        cell_map = CellMap(fates, [((n_fates,), np.float64)], 0, "Fates")
        cell_map.check_size(
            study.embedding, len(tasks), f"{n_fates} fates of {len(tasks):,} cells", "Use fewer groups."
        )
        extra = _FLAGS * (self.columns if own else np.full(len(tasks), n_fates, dtype=np.int16))
        logs = self.model.log_growth if own else np.full(len(tasks), np.nan)
        if rates and logs is not None:
            extra += (_DEAD * np.isneginf(logs) + _NO_RATE * np.isnan(logs)).astype(np.int16)
        if control is not None:
            extra += (_SHARED * control.cells).astype(np.int16)
        return cell_map.run(study.embedding, tasks, extra)[0]

    def _outlook(self, group: int, time: float) -> Outlook:
        """Return what lies ahead of a group's cells at a time."""
        if group not in self._outlooks:
            self._outlooks[group] = self._look_back(group)
        return self._outlooks[group](time)

    def release(self, group: int) -> None:
        """Let go of a group that is done."""
        self._outlooks.pop(group, None)
        self.flows.release(group)

    def _look_back(self, group: int) -> Callable[[float], Outlook]:
        flow, end, n_fates = self.flows[group], self.ends[group], len(self.names)
        start = max(self.start, flow.course.joints[0])
        if start < end:
            flow.steps(start, end)
        day = flow.day(end)
        if not self.is_terminal:
            return flow.backward(day.composition(self.columns[day.rows], n_fates + 1), start, end)

        def arrival(day: Day, values: np.ndarray) -> None:
            columns = self.columns[day.rows[day.sample]]
            values[columns < n_fates] = np.c_[np.eye(n_fates + 1), np.ones(n_fates + 1)][
                columns[columns < n_fates]
            ]

        further = onward(flow, end, self.columns, n_fates)
        if further is None:
            warn(
                f"No cell{self.model.of_group(group)} at time {end:g} is in a terminal state, so the cells "
                "there have no fates, and earlier ones count only what arrived before. Name more `terminal` "
                "states."
            )
            further = flow.backward(np.eye(n_fates + 1)[[-1] * len(day.centers)], end, end)(end)
        values = further.reader.read(day.x, further.values)
        arrival(day, values)
        earlier = flow.backward(day.means(values)[:, :-1], start, end, arrival)
        return lambda time: further if time == end else earlier(time)

    def _terminal_codes(self, terminal: Any) -> np.ndarray:
        labels, study = self.labels, self.model.study
        codes = np.array(
            list(dict.fromkeys(find_labels(terminal, labels.names, f"a group of obs[{labels.key!r}]")))
        )
        seen = labels.present(
            np.concatenate([study.rows(time) for time in study.between(self.start, self.end)])
        )
        if len(absent := np.setdiff1d(codes, seen)):
            raise ValueError(
                f"No cell up to time {self.end:g} is in {listing(labels.names[absent])}, so none can reach "
                f"it. Leave it out of `terminal`. Present: {listing(labels.names[seen])}."
            )
        return codes


def _ends(model: Model, end: float | None) -> dict[int, float]:
    """Return the time of each group's fates, for the groups that have cells then."""
    ends = {g: float(course.joints[-1]) if end is None else end for g, course in enumerate(model.courses)}
    ends = {
        g: time
        for g, time in ends.items()
        if model.courses[g].covers(time) and len(model.study.rows(time, g))
    }
    if not ends:
        model.cells(model.t1 if end is None else end)
    return ends


def relabelled(groupby: str) -> ValueError:
    """Describe labels that no longer match the stored fates."""
    return ValueError(
        f"The groups in obs[{groupby!r}] have changed since the fates were computed. "
        "Run sc_sbm.tl.fate_probabilities again."
    )


def shares(counts: np.ndarray) -> np.ndarray:
    """Turn counts of descendants into probabilities over the labelled groups; NaN if none has a label."""
    labelled = counts[..., :-1].sum(axis=-1, keepdims=True)
    return counts[..., :-1] / np.where(labelled > _LEAST_LABELLED * counts[..., -1:], labelled, np.nan)


def warn_of_death(what: str) -> None:
    """Say why something has no descendants."""
    warn(
        f"{what} no descendants: their growth is zero, or that of all the cells that they lead to. They have "
        "no fates and no flow. If they do not die, give them a rate above zero and fit again."
    )
