"""The flow between labels, for transition tables and Sankey plots."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from sc_sbm._anndata.cells import Labels
from sc_sbm._design.study import in_groups
from sc_sbm._flow.fates import Fates, shares, warn_of_death
from sc_sbm._flow.flow import Flows
from sc_sbm._messages import listing, warn
from sc_sbm._model.model import Model
from sc_sbm._numerics.clusters import membership
from sc_sbm._numerics.runtime import one_thread
from sc_sbm._progress import progress_bar

_CELLS_PER_LABEL = 20_000


@dataclass(frozen=True)
class LabelFlow:
    """For each group of a fit, the descendants that the cells of each label have with each label.

    The last row and the last column are for cells without a label.
    """

    labels: Labels
    start: float
    stop: float
    groups: list[int]
    sizes: np.ndarray  # (groups, labels + 1): the source cells
    counts: np.ndarray  # (groups, labels + 1, labels + 1)
    targets: np.ndarray  # the codes of the labels that the later cells have

    @classmethod
    def of(cls, flows: Flows, groupby: str, t0: float, t1: float) -> LabelFlow:
        """Follow the cells of the groups that have both times."""
        groups, fates = groups_with(flows.model, t0, t1), Fates(flows, groupby, t0, t1)
        if not groups:
            raise no_group(t0, t1)
        fates.warn_of_gaps()
        labels, n = fates.labels, len(fates.labels.names) + 1
        targets = np.flatnonzero(np.isin(labels.names, fates.names))
        sizes, counts = np.zeros((len(groups), n)), np.zeros((len(groups), n, n))
        for place, group in enumerate(progress_bar(groups, "Transitions")):
            rows = flows.model.cells(t0, group)
            codes = labels.codes[rows] % n
            sizes[place] = np.bincount(codes, minlength=n)
            members = (np.flatnonzero(codes == code) for code in np.unique(codes))
            chosen = np.concatenate([own[:: -(-len(own) // _CELLS_PER_LABEL)] for own in members])
            factors = sizes[place] / np.maximum(np.bincount(codes[chosen], minlength=n), 1)
            with one_thread():
                found = fates.in_group(group, rows[chosen], t0)
            counts[place][:, [*targets, -1]] = membership(codes[chosen], factors[codes[chosen]], n) @ found
            fates.release(group)
        if (dead := ((sizes > 0) & ~counts.any(axis=2))[:, :-1]).any():
            who, where = listing(labels.names[dead.any(axis=0)]), np.array(groups)[dead.any(axis=1)]
            within = in_groups(flows.model.group_names, where.tolist())
            warn_of_death(flows.model, f"The cells of {who} at time {t0:g}{within} have")
        return cls(labels, t0, t1, groups, sizes, counts, targets)

    @property
    def sources(self) -> np.ndarray:
        """The codes of the labels that the earlier cells have."""
        return np.flatnonzero(self.sizes.sum(axis=0)[:-1])

    @property
    def dies(self) -> np.ndarray:
        """For each of the `sources`, whether it has no descendants."""
        return self.counts.sum(axis=(0, 2))[self.sources] == 0

    def table(self) -> pd.DataFrame:
        """Return the share of each source's descendants that each target gets."""
        return pd.DataFrame(
            shares(self.counts.sum(axis=0))[np.ix_(self.sources, self.targets)],
            index=pd.Index(self.labels.names[self.sources], name="source"),
            columns=pd.Index(self.labels.names[self.targets], name="target"),
        )


def transition_flow(model: Model, groupby: str, t0: object, t1: object) -> LabelFlow:
    """Resolve the arguments of a transition table, and follow the cells."""
    return labelled_flow(Flows(model), groupby, *one_span(model, t0, t1))


def spans_by_length(model: Model, t0: object, t1: object) -> list[tuple[float, float]]:
    """Return the spans that the arguments allow, the longest first."""
    first, last = model.span(t0, t1)
    spans = [
        (start, stop)
        for start, stop in combinations(model.study.between(first, last).tolist(), 2)
        if (t0 is None or start == first) and (t1 is None or stop == last)
    ]
    return sorted(spans, key=lambda span: span[0] - span[1])


def groups_with(model: Model, *times: float) -> list[int]:
    """Return the groups that have cells at all of some times."""
    return [
        group
        for group, course in enumerate(model.courses)
        if all(course.covers(time) and len(model.study.rows(time, group)) for time in times)
    ]


def one_span(model: Model, t0: object, t1: object) -> tuple[float, float]:
    """Resolve the span of a pooled table, by default the longest of any group; name those that lack it."""
    for span in spans_by_length(model, t0, t1):
        if groups := groups_with(model, *span):
            warn_of_absent(model, model.groups_with_cells.difference(groups), *span)
            return span
    raise no_group(*model.span(t0, t1))


def no_group(start: float, stop: float) -> ValueError:
    """Describe a span that no group has."""
    return ValueError(f"No group has cells at both time {start:g} and {stop:g}. Choose other time points.")


def warn_of_absent(model: Model, groups: Collection[int], start: float, stop: float) -> None:
    """Name the groups that take no part in a table."""
    if groups:
        warn(
            f"Left out for lack of cells at time {start:g} or {stop:g}: "
            f"{listing(np.asarray(model.group_names)[sorted(groups)])}. Other `t0` and `t1` may include them."
        )


def labelled_flow(flows: Flows, groupby: str, t0: float, t1: float) -> LabelFlow:
    """Follow the cells, and refuse a start without labels."""
    flow = LabelFlow.of(flows, groupby, t0, t1)
    if not len(flow.sources):
        raise ValueError(
            f"No cell at time {t0:g} has a label in obs[{groupby!r}]. Choose a later `t0`, or another column."
        )
    return flow
