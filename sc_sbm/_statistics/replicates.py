"""Each replicate's own transitions, and what their spread says of a mean or of a difference."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sc_sbm._flow.fates import shares
from sc_sbm._statistics.resampling import Refits

# At this many source cells, a replicate's share is taken to vary as much by sampling as by biology.
_BREAK_EVEN_CELLS = 30
# What the other replicates' cells still weigh while one stands for its day: a plan needs every atom.
_TRACE = 1e-6

Variance = tuple[np.ndarray, np.ndarray]  # sources × targets, and each source's degrees of freedom


@dataclass(frozen=True)
class Replicates:
    """The descendants that each replicate gives in each of its groups, and the `sizes` that they rest on."""

    codes: np.ndarray
    groups: np.ndarray
    counts: np.ndarray  # (n, sources, targets + 1)
    sizes: np.ndarray  # (n, sources)

    @classmethod
    def of_one_day(
        cls, refits: Refits, group: int, time: float, codes: np.ndarray, chosen: np.ndarray
    ) -> Replicates:
        """Let each replicate in turn stand for the `chosen` cells of a day, whose `codes` are given."""
        atoms, (present, n_cells) = refits.atoms[time], np.unique(codes[chosen], return_counts=True)
        alone = np.array([atoms.count(chosen & (codes == code)) for code in present])
        weights = alone * (chosen.sum() / n_cells)[:, None] + atoms.count(~chosen) + _TRACE * atoms.sizes
        counts = np.array([refits.counts({time: own}) for own in weights])
        sizes = counts.sum(axis=2) * (n_cells / counts.sum(axis=(1, 2)))[:, None]
        factors = (n_cells / chosen.sum())[:, None] * (sizes > 10 * _TRACE * chosen.sum())
        return cls(present, np.full(len(present), group), counts * factors[..., None], sizes * (factors > 0))

    @classmethod
    def joined(cls, parts: list[Replicates]) -> Replicates:
        """Put the replicates of several groups together."""
        columns = zip(*((part.codes, part.groups, part.counts, part.sizes) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def merged(self) -> Replicates:
        """Count a replicate that is in several of the groups once."""
        codes, firsts, places = np.unique(self.codes, return_index=True, return_inverse=True)
        adding = np.eye(len(codes))[places].T
        return Replicates(
            codes, self.groups[firsts], np.tensordot(adding, self.counts, 1), adding @ self.sizes
        )

    def only(self, chosen: np.ndarray) -> Replicates:
        """Keep the replicates of a mask."""
        return Replicates(self.codes[chosen], self.groups[chosen], self.counts[chosen], self.sizes[chosen])

    def moved(self, changes: dict[int, np.ndarray]) -> Replicates:
        """Add to the shares in each group."""
        counts = self.counts.copy()
        counts[..., :-1] += np.array([changes[group] for group in self.groups]) * self.weights[..., None]
        return replace(self, counts=counts)

    @property
    def weights(self) -> np.ndarray:
        """The labelled descendants, replicates × sources."""
        return self.counts[..., :-1].sum(axis=-1)

    def mean(self, scale: np.ndarray | float = 1.0) -> tuple[np.ndarray, Variance]:
        """Return the pooled shares times `scale`, and their variance."""
        own = self.merged()
        return weighted_mean(scale * shares(own.counts), own.weights, own.sizes)


def difference(
    one: Replicates, other: Replicates, scales: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, list[Variance], np.ndarray]:
    """Return the difference of two scaled means, its variances, and the replicates that it leaves out.

    Replicates that are on both sides give their own differences, if there are two. The others are compared
    as two samples if there are two on each side, and the two answers weigh as their replicates do.
    """
    sides = one.merged(), other.merged()
    both = np.intersect1d(one.codes, other.codes)
    both = both if len(both) > 1 else both[:0]
    rest = [side.only(~np.isin(side.codes, both)) for side in sides]
    n_rest, parts = min(len(side.codes) for side in rest), []
    if len(both):
        a, b = (side.only(np.isin(side.codes, both)) for side in sides)
        values = scales[0] * shares(a.counts) - scales[1] * shares(b.counts)
        mean, variance = weighted_mean(values, np.minimum(a.weights, b.weights), np.minimum(a.sizes, b.sizes))
        if n_rest < 2:
            return mean, [variance], np.concatenate([side.codes for side in rest])
        parts.append((len(both), mean, [variance]))
    (first, of_first), (second, of_second) = (
        side.mean(scale) for side, scale in zip(rest, scales, strict=True)
    )
    parts.append((n_rest, first - second, [of_first, of_second]))
    total = len(both) + n_rest
    variances = [((n / total) ** 2 * variance, freedom) for n, _, own in parts for variance, freedom in own]
    return np.sum([n / total * mean for n, mean, _ in parts], axis=0), variances, both[:0]


def weighted_mean(values: np.ndarray, weights: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, Variance]:
    """Return a weighted mean of replicates, and its variance; that is NaN for a lone one.

    `values` are replicates × sources × targets, NaN where a replicate lacks a source. For replicates of one
    size the variance is s² / n. A replicate with few cells of a source counts less toward the spread.
    """
    present = ~np.isnan(values[..., :1])
    values, weights = np.nan_to_num(values), weights[..., None] * present
    precision = present / (1 + _BREAK_EVEN_CELLS / np.maximum(sizes[..., None], 1))
    freedom = np.where(present.sum(axis=0) > 1, present.sum(axis=0) - 1, np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        weights = weights / weights.sum(axis=0)
        center = (precision * values).sum(axis=0) / precision.sum(axis=0)
        spread = (precision * (values - center) ** 2).sum(axis=0) / freedom
        factor = np.nansum(weights**2 / precision, axis=0)
    return (weights * values).sum(axis=0), (spread * factor, freedom)
