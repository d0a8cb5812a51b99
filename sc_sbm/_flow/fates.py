"""Fates: how many descendants a cell is expected to have with each label at a later time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sc_sbm._anndata.cells import Labels, find_labels, read_types
from sc_sbm._design.lineage import Lineage
from sc_sbm._design.study import Study, in_groups
from sc_sbm._flow.day import Day
from sc_sbm._flow.flow import Flows, Outlook
from sc_sbm._flow.terminal import onward
from sc_sbm._messages import listing, warn
from sc_sbm._model.cell_map import Batch, CellMap
from sc_sbm._model.model import Model
from sc_sbm._progress import progress_bar

# Below this share of labelled descendants, their proportions are mere rounding.
_LEAST_LABELLED = 1e-6
# A cell that has arrived keeps its fate, though its line may die out.
_FEWEST_DESCENDANTS = 1e-12
# What `Fates.probabilities` tells a block about each cell, beside its column.
_DEAD, _NO_RATE, _FLAGS = 1, 2, 4


class Fates:
    """The fates of cells from time `start` on, at time `end`; by default, the model's last.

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
        self.labels: Labels = read_types(model.study.adata, groupby, order)
        self.start = model.t0 if start is None else start
        self.end = _last_day(model) if end is None else end
        self.ends = dict.fromkeys(_reaching(model, self.end), self.end)
        if self.is_terminal and end is None:
            self.ends = _own_ends(model)
        elif end is None and model.study.sheet is None:
            self.ends = dict(sorted((self.ends | _other_arms(model, self.labels, list(self.ends))).items()))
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
        places = {str(name): place for place, name in enumerate(self.names)}
        columns = [places.get(str(name), len(places)) for name in self.labels.names]
        self.columns = np.array([*columns, len(places)], dtype=np.int16)[self.labels.codes]
        self._n_unlabelled, self._n_final = int((self.labels.codes[final] < 0).sum()), len(final)
        self._passing = np.delete(self.names, np.setdiff1d(self.columns[final], len(places)))
        self._outlooks: dict[int, Callable[[float], Outlook]] = {}

    def warn_of_gaps(self) -> None:
        """Warn of cells removed since the fit, of last cells without a label, and of absent fates."""
        self.model.warn_unless_whole(self.start, self.end)
        if self._n_unlabelled and not self.is_terminal:
            warn(
                f"{self._n_unlabelled} of the {self._n_final} cells at time {self.end:g} have no label in "
                f"obs[{self.labels.key!r}]. Fates are shares of the labelled descendants, and NaN for cells "
                "that have none."
            )

        if self.is_terminal and len(self._passing):
            warn(
                f"No cell at time {self.end:g} is in the terminal {listing(self._passing)}. Each earlier "
                "cell of it counts as one descendant, and none of the last day can reach it. If its cells go "
                "on to another type, or were missed, leave it out of `terminal`."
            )
        if self.is_terminal and self.model.lineage.is_stated:
            self._warn_of_dead_ends()

    def _warn_of_dead_ends(self) -> None:
        lineage, study, barred = self.model.lineage, self.model.study, {}
        for group, end in self.ends.items():
            rows = study.rows(end, group)
            goals = np.unique(lineage.kinds[rows[self.columns[rows] < len(self.names)]])
            if len(goals) and len(rows := rows[~lineage.allowed[:, goals][lineage.kinds[rows]].any(axis=1)]):
                barred[group] = rows
        if barred:
            types = read_types(study.adata, self.model.params["lineage_key"], ())
            who = listing(types.names[types.present(np.concatenate(list(barred.values())))])
            warn(
                f"The lineage lets {who}{in_groups(self.model.group_names, barred)} reach no terminal state "
                "that the last day has. Those cells have no fates, and count in no other cell's. If they are "
                "final, add them to `terminal`."
            )

    def warn_of_early_ends(self) -> None:
        """Name the groups that lack the time of the fates, and have no others of their condition to go by."""
        sheet, others = self.model.study.sheet, self.model.groups_with_cells.difference(self.ends)
        if sheet is not None:
            others -= {g for group in self.ends for g in sheet.chains(sheet.condition_of[group])}
        if others:
            names = listing(np.asarray(self.model.group_names)[sorted(others)])
            mend = " If they are replicates, fit with `replicate_key`: they then get their condition's fates."
            warn(
                f"Left out for lack of cells at time {self.end:g}, and given no fates: {names}. Another `t1` "
                f"may include them.{mend * (sheet is None)}"
            )

    def groups_at(self, time: float) -> list[int]:
        """Return the groups whose cells at a time have fates."""
        return [
            group for group, end in self.ends.items() if self.model.courses[group].joints[0] <= time <= end
        ]

    def at(self, points: np.ndarray, kinds: np.ndarray, time: float, group: int) -> np.ndarray:
        """Return the expected descendants of any points at any time, without their own growth."""
        return self._outlook(group, time).descendants(points, kinds)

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
        counts, columns = self.at(x, self.model.lineage.kinds[rows], time, group), self.columns[rows]
        if time < end:
            counts *= flow.growth(rows, time, end, x)[:, None]
        there = (columns < len(self.names)) if self.is_terminal else np.full(len(rows), time == end)
        counts[there] = self._arrived(group, counts[there], columns[there], time < end)
        return counts

    def probabilities(self, study: Study | None = None) -> Any:
        """Return one row a cell of the model's own study, or of a query; NaN for cells that have no fates."""
        own, study, n_fates = study is None, study or self.model.study, len(self.names)
        points, ends, is_terminal = study.times.points, self.ends, self.is_terminal
        tasks = np.full(len(study.groups), -1, dtype=np.int32)
        asked: list[tuple[list[int], float]] = []
        for time in points[(points >= self.start) & (points <= self.end)].tolist():
            for rows, groups in study.readers(time, self.groups_at(time)):
                tasks[rows] = len(asked)
                asked.append((groups, time))
        wanted = {(group, time) for groups, time in asked for group in groups}
        outlooks, rates = {}, {}
        for group in progress_bar(sorted({group for group, _ in wanted}), "Tracing fates"):
            for time in (time for g, time in wanted if g == group):
                outlooks[group, time] = self._outlook(group, time)
                if time < ends[group] and self.flows[group].has_death:
                    rates[group, time] = self.flows[group].rates(time)
            self.release(group)

        def in_group(batch: Batch, group: int, time: float) -> np.ndarray:
            x, extra, kinds = batch.x, batch.extra, batch.kinds
            counts, columns = np.zeros((len(x), n_fates + 1)), extra // _FLAGS
            there = (columns < n_fates) & (is_terminal or time == ends[group])
            counts[~there] = outlooks[group, time].descendants(x[~there], kinds[~there])
            if (group, time) in rates:
                logs = np.where(extra & _DEAD, -np.inf, np.where(extra & _NO_RATE, np.nan, 0.0))
                counts[np.isneginf(rates[group, time].at(x, kinds, logs))] = 0
            counts[there, columns[there]] = 1
            return shares(counts)

        def fates(batch: Batch) -> list[np.ndarray]:
            groups, time = asked[batch.task]
            total, n_groups = np.zeros((len(batch.x), n_fates)), np.zeros((len(batch.x), 1))
            for group in groups:
                found = in_group(batch, group, time)
                total += np.nan_to_num(found)
                n_groups += ~np.isnan(found[:, :1])
            return [total / np.where(n_groups > 0, n_groups, np.nan)]

        cell_map = CellMap(fates, [((n_fates,), np.float64)], 0, "Fates")
        cell_map.check_size(
            study.embedding, len(tasks), f"{n_fates} fates of {len(tasks):,} cells", "Use fewer groups."
        )
        extra = _FLAGS * (self.columns if own else np.full(len(tasks), n_fates, dtype=np.int16))
        logs = self.model.log_growth if own else np.full(len(tasks), np.nan)
        if rates and logs is not None:
            extra += (_DEAD * np.isneginf(logs) + _NO_RATE * np.isnan(logs)).astype(np.int16)
        kinds = Lineage.of(study.adata, self.model.params).kinds
        return cell_map.run(study.embedding, tasks, extra, kinds)[0]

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
            there = (columns := self.columns[day.rows[day.sample]]) < n_fates
            values[there, :-1] = self._arrived(group, values[there, :-1], columns[there], day is not last)
            values[there, -1] = 1

        if (self.columns[day.rows] < n_fates).any():
            further = onward(flow, end, self.columns, n_fates)
        else:
            warn(
                f"No cell{self.model.of_group(group)} at time {end:g} is in a terminal state, so the cells "
                "there have no fates, and earlier ones count only what arrived before. Name more `terminal` "
                "states."
            )
            further = flow.backward(np.eye(n_fates + 1)[[-1] * len(day.centers)], end, end)(end)
        last, values = day, further.reader.read(day.x, day.sample_kinds, further.values)
        arrival(day, values)
        earlier = flow.backward(day.means(values)[:, :-1], start, end, arrival)
        return lambda time: further if time == end else earlier(time)

    def _arrived(self, group: int, counts: np.ndarray, columns: np.ndarray, goes_on: bool) -> np.ndarray:
        """Give all descendants of arrived cells their fate. A type that the last day lacks has one."""
        lasts = np.isin(columns, self.columns[self.flows[group].day(self.ends[group]).rows]) & goes_on
        numbers = np.where(lasts, np.maximum(counts.sum(axis=1), _FEWEST_DESCENDANTS), 1)
        return np.eye(counts.shape[1])[columns] * numbers[:, None]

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


def _last_day(model: Model) -> float:
    """Return the latest end of a group, of those that a subset of the fitted cells still has."""
    ends = [float(course.joints[-1]) for course in model.courses]
    return max((end for group, end in enumerate(ends) if len(model.study.rows(end, group))), default=model.t1)


def _own_ends(model: Model) -> dict[int, float]:
    """Return each group's last day, or that of its condition: terminal states belong to no one day."""
    ends, sheet = np.array([course.joints[-1] for course in model.courses]), model.study.sheet
    if sheet is not None:
        ends = np.array([ends[sheet.chains(code)].max() for code in sheet.condition_of])
    own = ((group, end) for group, end in enumerate(ends.tolist()) if model.courses[group].covers(end))
    return {group: end for group, end in own if len(model.study.rows(end, group))}


def _other_arms(model: Model, labels: Labels, longest: list[int]) -> dict[int, float]:
    """Return the ends of the groups that stop early, but in types that the `longest` never have.

    These are not unfinished, and no fate mixes their last day with a later one.
    """
    ends, rows = {g: end for g, end in _own_ends(model).items() if g not in longest}, model.study.rows
    if not ends:
        return ends
    seen = labels.present(np.concatenate([rows(time, g) for time in model.snapshots for g in longest]))
    last = {group: labels.present(rows(end, group)) for group, end in ends.items()}
    return {group: ends[group] for group, own in last.items() if len(own) and not np.isin(own, seen).any()}


def _reaching(model: Model, end: float) -> list[int]:
    """Return the groups that have cells at the time of the fates."""
    if not model.t0 <= end <= model.t1:
        raise ValueError(
            f"The fates are those of time {end:g}, and this group's course runs from {model.t0:g} to "
            f"{model.t1:g}. Run sc_sbm.tl.fate_probabilities with a `t1` that it has."
        )
    return [group for group in model.groups_at(end) if model.courses[group].covers(end)]


def shares(counts: np.ndarray) -> np.ndarray:
    """Turn counts of descendants into probabilities over the labelled groups; NaN if none has a label."""
    labelled = counts[..., :-1].sum(axis=-1, keepdims=True)
    return counts[..., :-1] / np.where(labelled > _LEAST_LABELLED * counts[..., -1:], labelled, np.nan)


def warn_of_death(model: Model, what: str) -> None:
    """Say why something has no descendants, by what the fit was given."""
    causes = {
        "growth_key": ("their growth is zero", "a rate above zero"),
        "lineage": ("the lineage lets them become nothing that the next day has", "a way on in `lineage`"),
    }
    given = [causes[name] for name in causes if name in model.params] or [causes["growth_key"]]
    cause, mend = (", or ".join(parts) for parts in zip(*given, strict=True))
    warn(
        f"{what} no descendants: {cause}, or that holds of all the cells that they lead to. They have no "
        f"fates and no flow. If they do not die, give them {mend}, and fit again."
    )
