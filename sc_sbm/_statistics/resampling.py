"""The flow between labels, solved again for other weights of the cells.

A step depends on the fit through ε and growth alone, so a refit need not train: it balances the same plans
for new weights. To resample, each cell weighs an exponential draw (the Bayesian bootstrap), which never
empties a type.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from sc_sbm._flow.flow import Flow, Flows
from sc_sbm._flow.step import Step
from sc_sbm._flow.tables import LabelFlow
from sc_sbm._numerics.balance import BARRED, balance
from sc_sbm._numerics.clusters import cluster_means, k_means, membership
from sc_sbm._numerics.kinds import Kinds, forced_growth
from sc_sbm._numerics.landmarks import stratified
from sc_sbm._numerics.runtime import in_parallel, one_thread
from sc_sbm.core import _internal

_NEIGHBOURHOODS = 32
# With these, the shares of simulated courses vary within 1% of how they do if all landmarks are balanced.
_ROUNDS, _SWEEPS, _SETTLED = 4, 6, 0.3
_READ_CELLS = 8192
# Far enough down that mass still finds the nearest cluster once the weights have changed.
_LEAST_SHARE, _LEAST_LEAN = 1e-100, 1e-100
# Fewer descendants than this come of those floors alone, and may be forbidden.
_ROUNDING = 1e-30

Weights = Mapping[float, np.ndarray]  # for some days, those of the atoms


@dataclass(frozen=True)
class Atoms:
    """One day's cells, `rows`, gathered by landmark and label. Code 0 is for cells without a label."""

    rows: np.ndarray
    landmarks: np.ndarray
    codes: np.ndarray
    sizes: np.ndarray
    of_cells: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, landmarks: np.ndarray, codes: np.ndarray) -> Atoms:
        """Gather cells, given the landmark and the code of each."""
        pairs = landmarks.astype(np.int64) * (int(codes.max()) + 1) + codes
        _, firsts, atoms, sizes = np.unique(pairs, return_index=True, return_inverse=True, return_counts=True)
        return cls(rows, landmarks[firsts], codes[firsts], sizes.astype(np.float64), atoms)

    def count(self, chosen: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Return how many cells of a mask each atom has, or what they weigh."""
        return np.bincount(self.of_cells[chosen], weights, len(self.sizes))


@dataclass(frozen=True)
class Plan:
    """Atom i sends `mass[i] * shares[i]` to the landmarks, which lie in `neighbourhoods`.

    With a `power`, the mass of each of the atoms' `groups` follows the demand for it, as learned growth does.
    With a lineage, `kinds` are those of the atoms and of the neighbourhoods.
    """

    shares: np.ndarray
    mass: np.ndarray
    neighbourhoods: np.ndarray
    power: float = 0.0
    groups: np.ndarray | None = None
    kinds: Kinds | None = None

    @classmethod
    def of(cls, flow: Flow, step: Step, time: float, atoms: Atoms, target: Atoms) -> Plan:
        """Read the cells of a time within a step."""
        rows, lineage = atoms.rows, flow.model.lineage
        growth = flow.growth(rows, time, step.stop)
        sample, weights = stratified(atoms.of_cells, np.ones(len(rows)), _READ_CELLS)
        x = flow.model.study.embedding.take(rows[np.sort(sample)])[sample.argsort().argsort()]
        kinds, members = lineage.kinds[rows[sample]], atoms.of_cells[sample]
        logits = step.reader(time).logits(x, kinds).astype(np.float64)
        shares = softmax(logits, axis=1) + np.where(logits > BARRED / 2, _LEAST_SHARE, _LEAST_SHARE**2)
        # An atom of dead cells sends nothing, but needs shares like any other.
        shares = cluster_means(shares, members, weights * np.maximum(growth[sample], 1e-12))
        # Near landmarks are gathered, but not those of different types, which may lie apart however near.
        commonest = np.zeros(len(step.centers), dtype=np.int64)
        commonest[target.landmarks[target.sizes.argsort()]] = target.codes[target.sizes.argsort()]
        keys = np.c_[
            commonest, step.target.kinds, k_means(step.centers, _NEIGHBOURHOODS, np.random.default_rng(0))
        ]
        found, neighbourhoods = np.unique(keys, axis=0, return_inverse=True)
        bridge, one = flow.course.bridges[flow.course.leaving(time)], np.unique(members, return_index=True)[1]
        law = _internal.growth_law(bridge)
        return cls(
            shares,
            np.bincount(atoms.of_cells, growth),
            neighbourhoods.ravel(),
            # Growth was learned from the next joint, and a day left out before it has no say.
            _internal.growth_power(bridge) if step.stop in flow.course.joints else 0.0,
            None if law is None else law.groups[law.nearest(x[one], kinds[one])],
            Kinds(lineage.allowed, kinds[one], found[:, 1]) if lineage.is_stated else None,
        )

    def leaned(
        self, rows: np.ndarray, leans: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Multiply the atoms' mass by factors, and mend the `leans` until landmarks get what is `wanted`.

        Return what the atoms send, and the factors by which their shares lean to each landmark. Balancing
        neighbourhoods, with Sinkhorn's sweeps within them, is quicker than balancing all landmarks.
        """
        mass, demand, bars = self.mass * rows, np.bincount(self.neighbourhoods, wanted), None
        if self.kinds is not None:
            allowed, sources, targets = self.kinds.allowed, self.kinds.source, self.kinds.target
            supply = np.bincount(sources, mass, len(allowed))
            asked = np.bincount(targets, demand, len(allowed))
            mass = mass * forced_growth(allowed, supply, asked)[sources]
            bars = np.where(allowed[np.ix_(sources, targets)], 0, BARRED)
        penalty, start = 1 / self.power - 1 if self.power else np.inf, np.zeros(len(demand))
        leans = self._swept(mass, leans, wanted)
        for _ in range(_ROUNDS):
            logits = np.log((membership(self.neighbourhoods, leans) @ self.shares.T).T)
            plan = balance(
                logits, mass, demand, start, row_penalty=penalty, row_groups=self.groups, bars=bars
            )
            leans = leans * np.exp(plan.biases - plan.biases.max())[self.neighbourhoods]
            leans = self._swept(plan.weights, leans, wanted)
            if np.ptp(plan.biases) < _SETTLED:
                break
        return plan.weights, leans

    def sent(self, mass: np.ndarray, leans: np.ndarray) -> np.ndarray:
        """Return atoms × landmarks."""
        return (mass / (self.shares @ leans))[:, None] * self.shares * leans

    def _swept(self, mass: np.ndarray, leans: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        for _ in range(_SWEEPS):
            leans = wanted / ((mass / (self.shares @ (leans + _LEAST_LEAN))) @ self.shares)
            leans = np.maximum(leans / leans.max(), _LEAST_LEAN)
        return leans


class Refits:
    """A group's steps over a table's span, as plans from atoms to landmarks."""

    def __init__(self, flows: Flows, table: LabelFlow, group: int) -> None:
        flow, start = flows[group], table.start
        self._start, self._sources, self._targets = start, table.sources, table.targets
        with one_thread():
            self._steps = flow.steps(start, table.stop)
            days = {
                time: flow.day(time) for time in sorted({start, table.stop, *(s.start for s in self._steps)})
            }
            codes = table.labels.codes
            self.atoms = {
                time: Atoms.of(day.rows, day.labels, codes[day.rows] + 1) for time, day in days.items()
            }
            self._plans = [
                Plan.of(flow, s, s.start, self.atoms[s.start], self.atoms[s.stop]) for s in self._steps
            ]
            # The cells of a day that the fit left out follow the plan without shaping it.
            first, self._entry = self._steps[0], None
            if start != first.start:
                self._entry = Plan.of(flow, first, start, self.atoms[start], self.atoms[first.stop])
        flows.release(group)

    def resampled(self, n_repeats: int, seed: int, drawn: Mapping[float, list[np.ndarray]]) -> np.ndarray:
        """Return `counts` as seen, and then for new draws of some sets of cells, which are masks.

        A set that several groups have gets the same weights in each.
        """

        def repeat(index: int) -> np.ndarray:
            weights = {time: self.atoms[time].sizes.copy() for time in drawn}
            for time, masks in drawn.items():
                atoms = self.atoms[time]
                for mask in filter(np.any, masks):
                    rng = np.random.default_rng([seed, index, atoms.rows[mask.argmax()]])
                    weights[time] += atoms.count(mask, rng.standard_exponential(mask.sum()) - 1)
            return self.counts(weights)

        return np.array([self.counts({}), *in_parallel(repeat, range(n_repeats), "Resampling")])

    def counts(self, weights: Weights) -> np.ndarray:
        """Return the descendants under other weights of some days: (sources, targets + 1)."""
        with one_thread():
            *_, (stop, descendants) = self.descendants(weights)
        codes = self.atoms[stop].codes
        descendants[descendants < _ROUNDING] = 0
        return descendants @ np.c_[codes[:, None] == self._targets + 1, codes == 0]

    def descendants(self, changed: Weights) -> Iterator[tuple[float, np.ndarray]]:
        """Yield each later day, with each source's descendants in each atom."""
        weights = {time: atoms.sizes for time, atoms in self.atoms.items()} | dict(changed)
        first = self.atoms[self._start]
        # The part of each atom that descends from each source.
        parts = first.codes == self._sources[:, None] + 1
        for step, plan in zip(self._steps, self._plans, strict=True):
            source, target = self.atoms[step.start], self.atoms[step.stop]
            arrived = np.bincount(target.landmarks, weights[step.stop])
            rows, wanted = weights[step.start] / source.sizes, arrived * step.reached
            mass, leans = plan.leaned(rows, arrived / step.target.sizes, wanted)
            if step.start < self._start and self._entry is not None:
                sent = self._entry.sent(self._entry.mass * weights[self._start] / first.sizes, leans)
                sent *= wanted.sum() / sent.sum()
            else:
                sent = plan.sent(mass, leans)
                sent *= wanted / sent.sum(axis=0)
            parts = (parts @ sent / arrived)[:, target.landmarks]
            yield step.stop, parts * weights[step.stop] * (first.sizes.sum() / arrived.sum())
