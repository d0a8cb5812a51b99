"""Shares of descendants with their errors, from replicates or from resampled cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from sc_sbm import _checks
from sc_sbm._flow.fates import shares
from sc_sbm._flow.flow import Flows
from sc_sbm._flow.resampling import Resampling, shared_cells
from sc_sbm._flow.tables import LabelFlow
from sc_sbm._progress import progress_bar

_TAIL = 0.025
# At this many source cells, a replicate's share is taken to vary as much by sampling as by biology.
_BREAK_EVEN_CELLS = 30


@dataclass(frozen=True)
class Estimate:
    """The pooled shares of some groups, sources × targets.

    `variance` is what the spread of replicates says, on `freedom` degrees of freedom for each source. `moves`
    are the changes of the shares in each refit. `n_cells` is how many cells a source's row rests on.
    """

    share: np.ndarray
    by_group: np.ndarray
    n_cells: np.ndarray
    variance: np.ndarray
    freedom: np.ndarray
    moves: np.ndarray

    @classmethod
    def of(
        cls, flows: Flows, table: LabelFlow, spans: dict[int, tuple[float, float]], resampling: Resampling
    ) -> Estimate:
        """Pool the groups of `spans`. They are replicates if only their shared cells are to be resampled."""
        places, study = [table.groups.index(group) for group in spans], flows.model.study
        counts = table.counts[places][:, table.sources][..., [*table.targets, -1]]
        sizes, by_group = table.sizes[places][:, table.sources], shares(counts)
        labelled = counts[..., :-1].sum(axis=-1)
        later = np.array([len(study.rows(stop, group)) for group, (_, stop) in spans.items()])
        n_cells = np.minimum(sizes, labelled * (later / table.sizes[places].sum(axis=1))[:, None]).sum(axis=0)
        share = shares(counts.sum(axis=0))
        if resampling.shared_only:
            variance, freedom = between_replicates(by_group, labelled, sizes)
        else:
            variance, freedom = np.zeros_like(share), np.full((len(share), 1), np.inf)
        moves = _moves(flows, table, spans, resampling, counts)
        return cls(share, by_group, np.maximum(n_cells, 1)[:, None], variance, freedom, moves)

    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the 95% bounds of the shares."""
        error, freedom = _combined([(self.variance, self.freedom), _of_refits(self.moves)])
        half = _half_width(error, freedom)
        # A rare target's error is lopsided, and one that no cell was seen in has none to measure.
        below, above = np.quantile(self.moves, [_TAIL, 1 - _TAIL], axis=0)
        unseen = 1 - _TAIL ** (1 / self.n_cells)
        lower = np.minimum(self.share + np.minimum(-half, below), 1 - unseen)
        upper = np.maximum(self.share + np.maximum(half, above), unseen)
        return lower.clip(0, 1), upper.clip(0, 1)

    def against(self, reference: Estimate) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the 95% bounds of the differences from other shares, and their p-values: Welch's test."""
        parts = [(side.variance, side.freedom) for side in (self, reference)]
        error, freedom = _combined([*parts, _of_refits(self.moves - reference.moves)])
        # Shares that never vary, as at 0 and 1, are still known to no better than one cell.
        error = np.maximum(error, 1 / np.minimum(self.n_cells, reference.n_cells))
        difference, half = self.share - reference.share, _half_width(error, freedom)
        pvalue = 2 * stdtr(freedom, -np.abs(difference) / error)
        return (difference - half).clip(-1, 1), (difference + half).clip(-1, 1), pvalue


def between_replicates(
    values: np.ndarray, weights: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance of a weighted mean of replicates, and its degrees of freedom; NaN for a lone one.

    `values` are replicates × sources × targets, NaN where a replicate lacks a source. For replicates of one
    size this is s² / n. A replicate with few cells of a source counts less toward the spread.
    """
    present = ~np.isnan(values[..., :1])
    values, weights = np.nan_to_num(values), weights[..., None] * present
    precision = present / (1 + _BREAK_EVEN_CELLS / np.maximum(sizes[..., None], 1))
    freedom = np.where(present.sum(axis=0) > 1, present.sum(axis=0) - 1, np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        center = (precision * values).sum(axis=0) / precision.sum(axis=0)
        spread = (precision * (values - center) ** 2).sum(axis=0) / freedom
        factor = np.nansum((weights / weights.sum(axis=0)) ** 2 / precision, axis=0)
    return spread * factor, freedom


def _moves(
    flows: Flows,
    table: LabelFlow,
    spans: dict[int, tuple[float, float]],
    resampling: Resampling,
    counts: np.ndarray,
) -> np.ndarray:
    """Return how the pooled shares change in each refit; one row of zeros if nothing is to be drawn."""
    study = flows.model.study

    def is_drawn(group: int) -> bool:
        course = flows.model.courses[group]
        joint = course.joints[course.leaving(spans[group][0])]
        return not resampling.shared_only or bool(shared_cells(study, study.rows(joint, group), joint).any())

    drawn = np.array([is_drawn(group) for group in spans])
    total = counts[~drawn].sum(axis=0)[None]
    if not drawn.any():
        return np.zeros_like(total[..., :-1])
    what = f"{resampling.n_repeats} refits of {total[0].size:,} transitions"
    _checks.fits_in_memory(32 * resampling.n_repeats * total.size, what, "Use fewer types or `n_repeats`.")
    for group in progress_bar(np.array(list(spans))[drawn].tolist(), "Resampling"):
        total = total + resampling.counts(flows, table, group, *spans[group])
    refits = shares(total)
    return np.nan_to_num(refits[1:] - refits[0])


def _of_refits(moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (moves**2).mean(axis=0), np.array(len(moves))


def _combined(parts: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Add independent variances; return the standard error, and Satterthwaite's degrees of freedom."""
    total = np.sum([variance for variance, _ in parts], axis=0)
    weighed = sum((variance / np.maximum(total, 1e-100)) ** 2 / freedom for variance, freedom in parts)
    return np.sqrt(total), 1 / np.clip(weighed, 1e-6, 1)


def _half_width(error: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Where the error cannot be told, anything is possible."""
    return np.where(np.isnan(error), np.inf, stdtrit(freedom, 1 - _TAIL) * error)
