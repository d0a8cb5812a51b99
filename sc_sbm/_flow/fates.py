"""Fates: how many descendants a cell is expected to have in each group at a later time.

They are carried backward a joint at a time. The observed cells of each joint get their expected descendants,
and the bridge before it reads these where it lands, so errors do not pile up along simulated paths and the
cost is linear in the number of time points.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sc_sbm._anndata.cells import Labels, at_most, read_labels
from sc_sbm._anndata.embedding import take_rows
from sc_sbm._flow.prototypes import Prototypes
from sc_sbm._messages import progress_bar, warn
from sc_sbm._model.cell_map import Batch, CellMap
from sc_sbm._model.model import Course, Model
from sc_sbm._model.outliers import far_outliers
from sc_sbm._model.simulation import Simulator, own_growth, simulate_cells
from sc_sbm._model.study import Study
from sc_sbm._numerics.transport import systematic_sample

_REFERENCE_CELLS = 8000
_LEAST_CELLS_PER_GROUP = 50
_CALIBRATION_DRAWS = 8000
_TRANSITION_CELLS_PER_GROUP = 20_000
# Keeps the fates of a cell defined where all its descendants would die.
_LEAST_GROWTH = 1e-9
# Below this share of labelled descendants, their proportions are mere rounding.
_LEAST_LABELLED = 1e-6


@dataclass(frozen=True)
class Outlook:
    """One group's readers, one an interval up to `end`. The last column is for cells without a label."""

    course: Course
    end: float
    readers: dict[int, Prototypes]
    seed: int

    def descendants(self, x: np.ndarray, time: float) -> np.ndarray:
        """Return expected descendants per cell that reaches the next joint, up to one factor for all."""
        index = self.course.arriving(time) if time == self.end else self.course.leaving(time)
        reader, local = self.readers[index], self.course.local_time(time, index)
        if time == self.end:
            return reader.read(x)
        if self.course.joints[index + 1] <= self.end:
            return reader.read_ahead(self.course.bridges[index], x, local, self.seed)
        stop, rng = self.course.local_time(self.end, index), np.random.default_rng(self.seed)
        draws = (self.course.bridges[index].sample(x, stop, rng, start=local) for _ in range(8))
        return np.sum([reader.read(draw) for draw in draws], axis=0) / 8


class Fates:
    """The fates, at time `end`, of cells from time `start` on; `order` names the fates that were stored."""

    def __init__(
        self, model: Model, groupby: str, start: float, end: float, seed: int, order: np.ndarray | None = None
    ) -> None:
        self.model, self.start, self.end, self._seed = model, start, end, seed
        self.labels: Labels = read_labels(model.study.adata, groupby)
        final = model.cells(end)
        present = self.labels.present(final)
        if not len(present):
            raise ValueError(
                f"No cell at time {end:g} has a label in obs[{groupby!r}]. Label them, or name another "
                "column."
            )
        if order is None:
            model.warn_unless_whole(start, end)
        else:
            codes = {str(self.labels.names[code]): code for code in present}
            if set(codes) != set(map(str, order)):
                raise relabelled(groupby)
            present = np.array([codes[str(name)] for name in order])
        if n_missing := int((self.labels.codes[final] < 0).sum()):
            warn(
                f"{n_missing} of the {len(final)} cells at time {end:g} have no label in obs[{groupby!r}]. "
                "Fates are shares of the labelled descendants, and NaN for cells that have none."
            )
        self.names = self.labels.names[present]
        columns = np.full(len(self.labels.names) + 1, len(present), dtype=np.int16)
        columns[present] = np.arange(len(present))
        self._columns = columns[self.labels.codes]
        self._outlooks: dict[int, Outlook] = {}

    def agrees_with(self, stored: Any) -> bool:
        """Whether the last time's cells still bear the labels that stored probabilities give them."""
        rows = self.model.cells(self.end)[:_REFERENCE_CELLS]
        held, columns = take_rows(stored, rows), self._columns[rows]
        certain = (held.max(axis=1) == 1) & (columns < len(self.names))
        return np.array_equal(held[certain].argmax(axis=1), columns[certain])

    def own_labels(self, rows: np.ndarray) -> np.ndarray:
        """Return the descendants of cells at `end`: each is its own one."""
        return np.eye(len(self.names) + 1)[self._columns[rows]]

    def outlook(self, group: int) -> Outlook:
        """Return a group's readers, building them at first use."""
        if group not in self._outlooks:
            self._outlooks[group] = self._look_back(group)
        return self._outlooks[group]

    def probabilities(self, study: Study | None = None) -> Any:
        """Return one row a cell of the model's own study, or of a query; NaN outside `start` to `end`."""
        own = study is None
        study, end, n_fates = study or self.model.study, self.end, len(self.names)
        tasks, pairs = study.tasks(study.between(self.start, end))
        outlooks = {group: self.outlook(group) for group, _ in pairs}

        def fates(batch: Batch) -> list[np.ndarray]:
            group, time = pairs[batch.task]
            counts = np.zeros((len(batch.x), n_fates + 1))
            labelled = (batch.extra < n_fates) & (own and time == end)
            counts[labelled, batch.extra[labelled]] = 1
            if not labelled.all():
                counts[~labelled] = outlooks[group].descendants(batch.x[~labelled], time)
            return [shares(counts)]

        cell_map = CellMap(fates, [((n_fates,), np.float64)], 0, "Fates")
        cell_map.check_size(
            study.embedding, len(tasks), f"{n_fates} fates of {len(tasks):,} cells", "Use fewer groups."
        )
        return cell_map.run(study.embedding, tasks, self._columns if own else None)[0]

    def descendants(self, rows: np.ndarray, time: float, x: np.ndarray | None = None) -> np.ndarray:
        """Return the expected descendants of observed cells, their own growth included; `x` moves them first.

        Where growth is used, counts compare only within a group.
        """
        model = self.model
        x = model.study.embedding.take(rows) if x is None else x
        counts = np.empty((len(rows), len(self.names) + 1))
        for group in np.unique(model.study.groups[rows]).tolist():
            own = model.study.groups[rows] == group
            counts[own] = self._grown(self.outlook(group), group, rows[own], x[own], time)
        return counts

    def _grown(
        self, outlook: Outlook, group: int, rows: np.ndarray, x: np.ndarray, time: float
    ) -> np.ndarray:
        stop = min(outlook.course.joints[outlook.course.leaving(time) + 1], self.end)
        rates = Simulator.of(self.model, group, time, stop).log_growth(x, time, own_growth(self.model, rows))
        return (
            outlook.descendants(x, time) * np.maximum(np.exp(rates * (stop - time)), _LEAST_GROWTH)[:, None]
        )

    def _look_back(self, group: int) -> Outlook:
        model, course = self.model, self.model.courses[group]
        outlook = Outlook(course, self.end, {}, self._seed)
        last = course.arriving(self.end)
        for index in progress_bar(
            range(last, min(course.leaving(self.start), last) - 1, -1), "Tracing fates"
        ):
            rng, time = (
                np.random.default_rng([self._seed, group, index]),
                min(course.joints[index + 1], self.end),
            )
            if index == last:
                rows, weights = self._stratified(model.cells(time, group), rng)
                x, values = model.study.embedding.take(rows), self.own_labels(rows)
            else:
                rows = at_most(model.cells(time, group), _REFERENCE_CELLS, rng)
                x, weights = model.study.embedding.take(rows), np.ones(len(rows))
                values = self._grown(outlook, group, rows, x, time)
                values /= values.sum(axis=1).mean()
            usual = ~far_outliers(x)
            reader = Prototypes.of(x[usual], weights[usual], values[usual], rng, pure=index == last)
            outlook.readers[index] = reader.calibrated(self._landings(group, course.joints[index], time, rng))
        return outlook

    def _stratified(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Sample cells so that rare groups are kept, with weights that restore the shares."""
        chosen, weights = [], []
        for column in np.unique(self._columns[rows]):
            members = rows[self._columns[rows] == column]
            chosen.append(
                at_most(
                    members, max(_REFERENCE_CELLS * len(members) // len(rows), _LEAST_CELLS_PER_GROUP), rng
                )
            )
            weights.append(np.full(len(chosen[-1]), len(members) / len(chosen[-1])))
        return np.concatenate(chosen), np.concatenate(weights)

    def _landings(self, group: int, start: float, stop: float, rng: np.random.Generator) -> np.ndarray:
        rows = self.model.cells(start, group)
        rates = own_growth(self.model, rows)
        weights = (
            np.ones(len(rows))
            if rates is None
            else np.exp(np.nan_to_num(rates, neginf=-np.inf) * (stop - start))
        )
        rows = rows[systematic_sample(weights, min(_CALIBRATION_DRAWS, 64 * len(rows)), rng)]
        return simulate_cells(self.model, rows, start, np.array([stop]), rng)[0][:, 0]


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


def transition_table(model: Model, groupby: str, t0: float, t1: float, seed: int) -> pd.DataFrame:
    """Return the share of each source group's descendants that each target group gets."""
    fates, rng = Fates(model, groupby, t0, t1, seed), np.random.default_rng(seed)
    labels, sources = fates.labels, model.cells(t0)
    sources = sources[np.isin(model.study.groups[sources], model.groups_at_both(t0, t1))]
    present = labels.present(sources)
    if not len(present):
        raise ValueError(
            f"No cell at time {t0:g} has a label in obs[{groupby!r}]. Choose a later `t0`, or another column."
        )
    members = [sources[labels.codes[sources] == code] for code in present]
    chosen = [at_most(rows, _TRANSITION_CELLS_PER_GROUP, rng) for rows in members]
    counts = fates.descendants(np.concatenate(chosen), t0)
    totals = [part.sum(axis=0) for part in np.split(counts, np.cumsum([len(rows) for rows in chosen])[:-1])]
    return pd.DataFrame(
        shares(np.array(totals)),
        index=pd.Index(labels.names[present], name="source"),
        columns=pd.Index(fates.names, name="target"),
    )
