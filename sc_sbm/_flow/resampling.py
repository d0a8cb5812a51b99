"""The flow between labels, solved again for resampled cells.

A step depends on the fit through ε and growth alone, so a refit need not train: it balances the same plans
for new weights. Each cell weighs an exponential draw (the Bayesian bootstrap), which never empties a type.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sc_sbm._flow.flow import Flow, Flows
from sc_sbm._flow.step import Step
from sc_sbm._flow.tables import LabelFlow
from sc_sbm._model.study import Study
from sc_sbm._numerics.clusters import cluster_means, k_means, membership
from sc_sbm._numerics.landmarks import stratified
from sc_sbm._numerics.rebalance import Plan, deep_shares
from sc_sbm._numerics.runtime import in_parallel, one_thread

_NEIGHBOURHOODS = 32
_READ_CELLS = 8192
_REPEATS_AT_ONCE = 25


@dataclass(frozen=True)
class Resampling:
    """How to draw cells anew. Cells that groups share get the same weights in each of them."""

    n_repeats: int
    seed: int
    shared_only: bool = False

    def counts(self, flows: Flows, table: LabelFlow, group: int, start: float, stop: float) -> np.ndarray:
        """Return a group's descendants, (1 + repeats, sources, targets + 1); first for the cells as seen."""
        with one_thread():
            chain = _Chain(flows, table, group, start, stop)
        flows.release(group)

        def repeat(first: int) -> np.ndarray:
            n = min(_REPEATS_AT_ONCE, self.n_repeats - first)

            def weights(place: int, atoms: _Atoms) -> np.ndarray:
                seed = [self.seed, first, place]
                own = None if self.shared_only else np.random.default_rng([*seed, 1 + group])
                return atoms.drawn(n, own, np.random.default_rng([*seed, 0]))

            return chain.counts(weights)

        repeats = in_parallel(repeat, range(0, self.n_repeats, _REPEATS_AT_ONCE), "Resampling")
        return np.concatenate([chain.counts(lambda _, atoms: atoms.sizes[None]), *repeats])


def shared_cells(study: Study, rows: np.ndarray, time: float) -> np.ndarray:
    """Return for each of some cells of one time whether it is in several groups."""
    if study.control is None or len(study.control.groups_at(time)) < 2:
        return np.zeros(len(rows), dtype=bool)
    return study.control.cells[rows]


@dataclass(frozen=True)
class _Atoms:
    """One day's cells, gathered by landmark and label."""

    landmarks: np.ndarray
    codes: np.ndarray
    sizes: np.ndarray
    of_cells: np.ndarray
    of_shared_cells: np.ndarray

    @classmethod
    def of(cls, landmarks: np.ndarray, codes: np.ndarray, shared: np.ndarray) -> _Atoms:
        pairs = landmarks.astype(np.int64) * (int(codes.max()) + 1) + codes
        _, firsts, atoms, sizes = np.unique(pairs, return_index=True, return_inverse=True, return_counts=True)
        return cls(landmarks[firsts], codes[firsts], sizes.astype(np.float64), atoms, atoms[shared])

    def drawn(self, n: int, own: np.random.Generator | None, shared: np.random.Generator) -> np.ndarray:
        """Draw the atoms' weights `n` times; without `own`, for the shared cells alone."""
        members = self.of_shared_cells
        sizes = np.tile(self.sizes - np.bincount(members, minlength=len(self.sizes)), (n, 1))
        weights = sizes if own is None else own.standard_gamma(sizes)
        for row in weights:
            row += np.bincount(members, shared.standard_exponential(len(members)), len(row))
        return weights

    def by_landmark(self, weights: np.ndarray) -> np.ndarray:
        return (membership(self.landmarks, np.ones(len(self.sizes))) @ weights.T).T


class _Chain:
    """A group's steps between two times, as plans from atoms to landmarks."""

    def __init__(self, flows: Flows, table: LabelFlow, group: int, start: float, stop: float) -> None:
        flow, self._start = flows[group], start
        self._steps = flow.steps(start, stop)
        self._sources, self._targets = table.sources, table.targets
        self._atoms, self._places = {}, {}
        for time in {start, stop, *(step.start for step in self._steps)}:
            day = flow.day(time)
            codes = table.labels.codes[day.rows] + 1
            self._atoms[time] = _Atoms.of(day.labels, codes, shared_cells(flows.model.study, day.rows, time))
            self._places[time] = int(np.searchsorted(flows.model.snapshots, time))
        self._plans = [self._plan(flow, step, step.start) for step in self._steps]
        # The cells of a day that the fit left out follow the plan without shaping it.
        self._entry = None if start == self._steps[0].start else self._plan(flow, self._steps[0], start)

    def counts(self, weigh: Callable[[int, _Atoms], np.ndarray]) -> np.ndarray:
        """Follow each source to the targets, under the weights that `weigh` gives each day's atoms."""
        weights = {time: weigh(self._places[time], atoms) for time, atoms in self._atoms.items()}
        first = self._atoms[self._start]
        # The part of each atom that descends from each source.
        parts = (first.codes == self._sources[:, None] + 1)[None]
        for step, plan in zip(self._steps, self._plans, strict=True):
            source, target = self._atoms[step.start], self._atoms[step.stop]
            rows, arrived = weights[step.start] / source.sizes, target.by_landmark(weights[step.stop])
            columns = arrived / step.target.sizes
            if (rows == 1).all() and (columns == 1).all():
                sent, leans = rows * plan.mass / plan.mass.sum(), columns
            else:
                sent, leans = plan.rebalanced(rows, columns)
            if step.start < self._start and self._entry is not None:
                plan, sent = self._entry, self._entry.mass * weights[self._start] / first.sizes
                sent /= sent.sum(axis=1, keepdims=True)
            reached = (parts * (sent / (leans @ plan.shares.T))[:, None]) @ plan.shares * leans[:, None]
            parts = (reached * (arrived.sum(axis=1, keepdims=True) / arrived)[:, None])[..., target.landmarks]
        ends = np.c_[target.codes[:, None] == self._targets + 1, target.codes == 0]
        last = weights[step.stop] / weights[step.stop].sum(axis=1, keepdims=True)
        return (parts * last[:, None]) @ ends * first.sizes.sum()

    def _plan(self, flow: Flow, step: Step, time: float) -> Plan:
        atoms, rows, reader = self._atoms[time], flow.day(time).rows, step.reader(time)
        growth = flow.growth(rows, time, step.stop)
        sample, weights = stratified(atoms.of_cells, np.ones(len(rows)), _READ_CELLS)
        x = flow.model.study.embedding.take(rows[np.sort(sample)])[sample.argsort().argsort()]
        x = x if reader.course is None else reader.course.straightened(x, time)
        shares = deep_shares((x - reader.origin) @ reader.directions + reader.biases)
        # An atom of dead cells sends nothing, but needs shares like any other.
        shares = cluster_means(shares, atoms.of_cells[sample], weights * np.maximum(growth[sample], 1e-12))
        law = flow.course.bridges[flow.course.leaving(time)]._growth_law
        # Growth was learned from the next joint, and a day left out before it has no say.
        power = float(law[0]) if law is not None and step.stop in flow.course.joints else 0.0
        return Plan(shares, np.bincount(atoms.of_cells, growth), self._neighbourhoods(step), power)

    def _neighbourhoods(self, step: Step) -> np.ndarray:
        """Gather near landmarks, but not those of different types, which may lie apart however near."""
        atoms = self._atoms[step.stop]
        commonest = np.zeros(len(step.centers), dtype=np.int64)
        commonest[atoms.landmarks[atoms.sizes.argsort()]] = atoms.codes[atoms.sizes.argsort()]
        near = k_means(step.centers, _NEIGHBOURHOODS, np.random.default_rng(0))
        return np.unique(commonest * _NEIGHBOURHOODS + near, return_inverse=True)[1]
