"""The fates of a sample of each day's cells, as fitted and under every reading."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from sc_sbm._anndata.cells import at_most
from sc_sbm._flow.fates import Fates, shares
from sc_sbm._flow.flow import Flows
from sc_sbm._messages import collected_warnings
from sc_sbm._numerics.runtime import one_thread
from sc_sbm._progress import progress_bar
from sc_sbm._trust.arms import Arm
from sc_sbm._trust.finding import a_few
from sc_sbm._trust.readings import Reading, Readings

# A sample of this size misses a type of 10% once in twenty-five times.
FEWEST_CELLS = 30
# Cells whose fates lie nearer than this to their mean are alike: resampling moves them as far.
LEAST_SPREAD = 0.05
MOST_GROUPS = 4
_CELLS, _LEAST_CELLS_A_TYPE = 2000, 100


@dataclass(frozen=True, eq=False)
class Sample:
    """Some cells of every type at one time, each from one of the `groups` of an arm.

    Each stands for `weights` cells. `fitted` has their descendants by fate, and `others` the same by reading.
    """

    arm: Arm
    time: float
    groups: np.ndarray
    rows: np.ndarray
    codes: np.ndarray
    weights: np.ndarray
    fitted: np.ndarray
    others: dict[Reading, np.ndarray] = field(default_factory=dict)

    def types(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the code and the cells of each type of some size with fates; without any, all cells."""
        alive = ~np.isnan(shares(self.fitted)[:, 0])
        sizes = np.bincount(self.codes[alive] + 1, self.weights[alive])
        if not len(large := np.flatnonzero(sizes.round() >= FEWEST_CELLS) - 1) and alive.any():
            yield -1, alive
        for code in large.tolist():
            yield code, alive & (self.codes == code)

    def pooled(self, counts: np.ndarray, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the share of each fate among the descendants of some of the cells."""
        return shares(self.weights[cells] @ counts[cells])

    def mean(self, values: np.ndarray, cells: np.ndarray | slice = slice(None)) -> float:
        """Average a value of each cell over some of the cells, leaving out NaN."""
        values, weights = values[cells], self.weights[cells] * ~np.isnan(values[cells])
        return float(weights @ np.nan_to_num(values) / (weights.sum() or np.nan))

    def spread(self, fates: np.ndarray, cells: np.ndarray | slice = slice(None)) -> float:
        """Return how far the fates of some cells lie from their mean, on average."""
        return self.mean(distance(fates, np.array([self.mean(own, cells) for own in fates.T])), cells)


def distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the share of descendants that get another fate: the total variation, along the last axis."""
    return np.abs(a - b).sum(axis=-1) / 2


def draw_samples(fates: Fates, readings: Readings, arm: Arm, seed: int) -> list[Sample]:
    """Return a sample of each fitted day before the fates' own, in a few of an arm's groups."""
    groups = a_few(arm.groups, MOST_GROUPS)
    model, rng, end = fates.model, np.random.default_rng(seed), fates.end
    joints = {group: model.courses[group].joints for group in groups}
    samples = []
    for time in np.unique(np.concatenate([own[own < end] for own in joints.values()])).tolist():
        parts = []
        for group in (group for group in groups if time in joints[group]):
            rows = model.cells(time, group)
            present = np.unique(codes := fates.labels.codes[rows])
            for members in (rows[codes == code] for code in present):
                drawn = at_most(members, max(_CELLS // len(present), _LEAST_CELLS_A_TYPE), rng)
                parts.append(
                    (np.full(len(drawn), group), drawn, np.full(len(drawn), len(members) / len(drawn)))
                )
        owners, rows, weights = map(np.concatenate, zip(*parts, strict=True))
        counts = np.empty((len(rows), len(fates.names) + 1))
        samples.append(Sample(arm, time, owners, rows, fates.labels.codes[rows], weights, counts))
    if not samples:
        return []
    for sample, counts in zip(samples, descendants(fates, fates.flows, samples), strict=True):
        sample.fitted[:] = counts
    asked: dict[Reading, list[Sample]] = {}
    for sample in samples:
        for reading in readings.between(sample.time, end, groups):
            asked.setdefault(reading, []).append(sample)
    for reading in progress_bar(asked, "Other readings"):
        for sample, counts in zip(
            asked[reading], descendants(fates, reading.flows, asked[reading]), strict=True
        ):
            sample.others[reading] = counts
    return samples


def descendants(fates: Fates, flows: Flows, samples: Sequence[Sample]) -> list[np.ndarray]:
    """Ask the question of `fates` of other flows, for the cells of some samples of one condition."""
    found = [np.empty((len(sample.rows), len(fates.names) + 1)) for sample in samples]
    terminal, start = fates.names if fates.is_terminal else None, samples[0].time
    for group in {group for sample in samples for group in np.unique(sample.groups).tolist()}:
        with collected_warnings():  # They would repeat the fit's.
            flows[group].steps(max(start, flows[group].course.joints[0]), fates.end)
            again = Fates(flows, fates.labels.key, start, fates.end, terminal=terminal, order=fates.names)
            for sample, counts in zip(samples, found, strict=True):
                if (own := sample.groups == group).any():
                    with one_thread():
                        counts[own] = again.in_group(group, sample.rows[own], sample.time)
        flows.release(group)
    return found
