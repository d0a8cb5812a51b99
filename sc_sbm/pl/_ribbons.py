"""Where the bars and ribbons of a Sankey plot lie, for the figure and the page alike.

Heights are shares of a time point's labelled cells, and run downward about 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sc_sbm._anndata.cells import Labels, find_labels
from sc_sbm._flow.flow import Flows
from sc_sbm._flow.tables import LabelFlow

_GAP, _ALL_GAPS = 0.025, 0.2
# A ribbon is left out if it is less than this share of both bars that it joins.
_LEAST_SHARE = 0.02


@dataclass(frozen=True)
class Ribbon:
    """A flow from one time point to the next. `left` and `right` are its top and bottom at each end."""

    source: int
    target: int
    descendants: float
    share: float  # of the source's descendants
    left: np.ndarray
    right: np.ndarray


def lay_out(
    flows: Flows, labels: Labels, times: Sequence[float]
) -> tuple[np.ndarray, np.ndarray, list[list[Ribbon]]]:
    """Return the bars' tops and heights, as times × labels, and each interval's ribbons."""
    counts = np.array([labels.counts(flows.model.cells(time)) for time in times])
    heights, here = counts / counts.sum(axis=1, keepdims=True), counts > 0
    steps = heights + here * np.minimum(_GAP, _ALL_GAPS / here.sum(axis=1, keepdims=True))
    tops = steps.cumsum(axis=1) - steps - steps.sum(axis=1, keepdims=True) / 2
    ribbons: list[list[Ribbon]] = [[] for _ in times[1:]]
    for step, (start, end) in enumerate(pairwise(times)):
        if not set(flows.model.groups_at(start)).intersection(flows.model.groups_at(end)):
            continue
        flow = LabelFlow.of(flows, labels.key, start, end)
        order = find_labels(labels.names, flow.labels.names, "a group")
        moved = flow.counts.sum(axis=0)[np.ix_(order, order)]
        sent, received = (moved / np.maximum(moved.sum(axis=axis, keepdims=True), 1e-300) for axis in (1, 0))
        leaving, arriving = sent * heights[step, :, None], received * heights[step + 1]
        left, right = tops[step, :, None] + leaving.cumsum(axis=1), tops[step + 1] + arriving.cumsum(axis=0)
        for source, target in np.argwhere(np.maximum(sent, received) >= _LEAST_SHARE).tolist():
            at = source, target
            ends = left[at] - np.array([leaving[at], 0]), right[at] - np.array([arriving[at], 0])
            ribbons[step].append(Ribbon(source, target, moved[at], sent[at], *ends))
    return tops, heights, ribbons
