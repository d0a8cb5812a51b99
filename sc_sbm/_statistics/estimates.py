"""Shares of descendants with their errors, from replicates or from resampled cells."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr, stdtrit

from sc_sbm import _checks
from sc_sbm._design.sheet import Sheet
from sc_sbm._flow.fates import shares
from sc_sbm._flow.flow import Flows
from sc_sbm._flow.tables import LabelFlow
from sc_sbm._progress import progress_bar
from sc_sbm._statistics.replicates import Replicates, Variance, difference
from sc_sbm._statistics.resampling import Refits

_TAIL = 0.025


@dataclass(frozen=True)
class Estimate:
    """The descendants of some groups, and what they are uncertain by.

    `replicates` are those that were followed, and the last day's of a pool. `earlier` has the other days
    whose replicates were pooled. Cells that no replicates vouch for are resampled: `moves` are the changes of
    the shares in each refit, and `lone_days` the days of a pool that had only one. `n_cells` is how many
    cells a source's row rests on.
    """

    pooled: Replicates  # one row a group
    replicates: Replicates | None
    earlier: dict[float, Replicates]
    moves: np.ndarray
    lone_days: list[float]
    n_cells: np.ndarray

    @classmethod
    def of(
        cls, flows: Flows, table: LabelFlow, groups: list[int], sheet: Sheet | None, n_repeats: int, seed: int
    ) -> Estimate:
        """Pool some groups. With a `sheet` its replicates are the unit, and otherwise the cells."""
        places, study = [table.groups.index(group) for group in groups], flows.model.study
        counts = table.counts[places][:, table.sources][..., [*table.targets, -1]]
        pooled = Replicates(np.array(groups), np.array(groups), counts, table.sizes[places][:, table.sources])
        later = np.array([len(study.rows(table.stop, group)) for group in groups])
        n_cells = np.minimum(
            pooled.sizes, pooled.weights * (later / table.sizes[places].sum(axis=1))[:, None]
        )
        by_day, lone_days, total = defaultdict(list), set(), np.zeros((1, *counts.shape[1:]))
        for place, group in enumerate(progress_bar(groups, "Resampling")):
            drawn, split = _units(flows, table, group, sheet)
            if sheet is not None and not sheet.pooled[group]:
                own = pooled.only(pooled.groups == group)
                by_day[table.stop].append(replace(own, codes=np.flatnonzero(sheet.members[group])))
            elif sheet is not None:  # A shared control is one sample by design, and draws no warning.
                is_arm = sheet.control not in (-1, sheet.condition_of[group])
                lone_days |= {time for time in drawn if not is_arm or time >= sheet.until[group]}
            if drawn or split:
                refits = Refits(flows, table, group)
                for time, (codes, chosen) in split.items():
                    by_day[time].append(Replicates.of_one_day(refits, group, time, codes, chosen))
            if drawn and n_repeats:
                what = f"{n_repeats} refits of {counts[0].size:,} transitions"
                _checks.fits_in_memory(
                    32 * n_repeats * counts[0].size, what, "Use fewer types or `n_repeats`."
                )
                total = total + refits.resampled(n_repeats, seed, drawn)
            else:
                total = total + counts[place]
        moves = np.nan_to_num(shares(total[min(len(total) - 1, 1) :]) - shares(total[0]))
        days = {time: Replicates.joined(parts) for time, parts in by_day.items()}
        rests_on = np.maximum(n_cells.sum(axis=0), 1)[:, None]
        return cls(pooled, days.pop(table.stop, None), days, moves, sorted(lone_days), rests_on)

    @property
    def share(self) -> np.ndarray:
        """The pooled shares, sources × targets."""
        return shares(self.pooled.counts.sum(axis=0))

    @property
    def by_replicate(self) -> np.ndarray:
        """The shares of each replicate, if any."""
        return self.share[None][:0] if self.replicates is None else shares(self.replicates.merged().counts)

    def moved(self, changes: dict[int, np.ndarray], factor: float) -> Estimate:
        """Add a multiple of some changes to the shares of each group."""
        changes = {group: factor * change for group, change in changes.items()}
        replicates = None if self.replicates is None else self.replicates.moved(changes)
        return replace(self, pooled=self.pooled.moved(changes), replicates=replicates)

    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the 95% bounds of the shares."""
        half = _half_width(*self.error())
        # A rare target's error is lopsided, and one that no cell was seen in has none to measure.
        below, above = np.quantile(self.moves, [_TAIL, 1 - _TAIL], axis=0)
        unseen = 1 - _TAIL ** (1 / self.n_cells)
        lower = np.minimum(self.share + np.minimum(-half, below), 1 - unseen)
        upper = np.maximum(self.share + np.maximum(half, above), unseen)
        return lower.clip(0, 1), upper.clip(0, 1)

    def error(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the standard error of the shares, and its degrees of freedom."""
        parts = [_of_refits(self.moves), *map(self._of_day, self.earlier)]
        return _combined(parts if self.replicates is None else [*parts, self.replicates.mean()[1]])

    def against(self, reference: Estimate) -> Difference:
        """Test the differences from other shares: by Welch's test, or on the pairs if there are any."""
        change, unpaired = self.share - reference.share, np.arange(0)
        parts = [_of_refits(self.moves - reference.moves)]
        if self.replicates is not None and reference.replicates is not None:
            mean, variances, unpaired = difference(self.replicates, reference.replicates, (np.ones(1),) * 2)
            is_paired = len(np.intersect1d(self.replicates.codes, reference.replicates.codes)) > 1
            change, parts = np.where(is_paired & ~np.isnan(mean), mean, change), parts + variances
        else:
            parts.append(self._unseen_spread(reference))
        for time in {*self.earlier, *reference.earlier}:
            sides = [side for side in (self, reference) if time in side.earlier]
            if len(sides) == 1:
                parts.append(sides[0]._of_day(time))
                continue
            scales = self._scale(time), reference._scale(time)
            variances = difference(self.earlier[time], reference.earlier[time], scales)[1]
            parts += map(_measured, variances)
        error, freedom = _combined(parts)
        # Shares that never vary, as at 0 and 1, are still known to no better than one cell.
        error = np.maximum(error, 1 / np.minimum(self.n_cells, reference.n_cells))
        half, pvalue = _half_width(error, freedom), 2 * stdtr(freedom, -np.abs(change) / error)
        return Difference(change, (change - half).clip(-1, 1), (change + half).clip(-1, 1), pvalue, unpaired)

    def _unseen_spread(self, other: Estimate) -> Variance:
        """Return what the variance gains if cells vary as much on both sides, as they do without an effect.

        A small sample that happens to have few cells of a target would otherwise also seem sure of it.
        """
        (first, freedom), (second, _) = _of_refits(self.moves), _of_refits(other.moves)
        n, m = self.n_cells, other.n_cells
        return np.maximum(first * (n / m - 1) + second * (m / n - 1), 0), freedom

    def _scale(self, time: float) -> np.ndarray:
        """Return the part of each source's descendants that lies in the groups that pool a day."""
        weights = self.pooled.weights
        held = weights[np.isin(self.pooled.groups, self.earlier[time].groups)].sum(axis=0)
        return (held / np.maximum(weights.sum(axis=0), 1e-100))[:, None]

    def _of_day(self, time: float) -> Variance:
        return _measured(self.earlier[time].mean(self._scale(time))[1])


@dataclass(frozen=True)
class Difference:
    """Sources × targets with 95% bounds and p-values, and the replicates left out for lack of a pair."""

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    pvalue: np.ndarray
    unpaired: np.ndarray


def _units(
    flows: Flows, table: LabelFlow, group: int, sheet: Sheet | None
) -> tuple[dict[float, list[np.ndarray]], dict[float, tuple[np.ndarray, np.ndarray]]]:
    """Return by day the masks of a group's cells to resample, and the replicates and mask of those to split.

    A replicate that was followed vouches for its own cells. The others are a pool's, or a shared control's.
    """
    study, course = flows.model.study, flows.model.courses[group]
    joints = course.joints[course.leaving(table.start) :]
    drawn, split = {}, {}
    for time in {table.start, table.stop, *joints[joints < table.stop].tolist()}:
        rows = study.rows(time, group)
        if sheet is None:
            of_control = (
                np.zeros(len(rows), dtype=bool) if study.control is None else study.control.cells[rows]
            )
            drawn[time] = [of_control, ~of_control]
            continue
        codes = sheet.replicates.codes[rows]
        others = sheet.pooled[group] | (codes != sheet.members[group].argmax())
        if len(np.unique(codes[others])) > 1 or (time == table.stop and sheet.pooled[group]):
            split[time] = codes, others
        elif others.any():
            drawn[time] = [others]
    return drawn, split


def _measured(variance: Variance) -> Variance:
    """On an earlier day, a source that only one replicate has adds no spread: the last day's still counts."""
    return np.nan_to_num(variance[0]), np.nan_to_num(variance[1], nan=1.0)


def _of_refits(moves: np.ndarray) -> Variance:
    return (moves**2).mean(axis=0), np.array(len(moves))


def _combined(parts: list[Variance]) -> tuple[np.ndarray, np.ndarray]:
    """Add independent variances; return the standard error, and Satterthwaite's degrees of freedom."""
    total = np.sum([variance for variance, _ in parts], axis=0)
    weighed = sum((variance / np.maximum(total, 1e-100)) ** 2 / freedom for variance, freedom in parts)
    return np.sqrt(total), 1 / np.clip(weighed, 1e-6, 1)


def _half_width(error: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Where the error cannot be told, anything is possible."""
    return np.where(np.isnan(error), np.inf, stdtrit(freedom, 1 - _TAIL) * error)
