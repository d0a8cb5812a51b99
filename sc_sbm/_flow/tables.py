"""The flow between labels, for transition tables and Sankey plots."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sc_sbm._anndata.cells import Labels
from sc_sbm._flow.fates import Fates, shares, warn_of_death
from sc_sbm._flow.flow import Flows
from sc_sbm._messages import listing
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
    groups: list[int]
    sizes: np.ndarray  # (groups, labels + 1): the source cells
    counts: np.ndarray  # (groups, labels + 1, labels + 1)
    targets: np.ndarray  # the codes of the labels that the later cells have

    @classmethod
    def of(cls, flows: Flows, groupby: str, t0: float | None, t1: float | None) -> LabelFlow:
        """Follow the cells from one time to another; None stands for each group's own end."""
        spans, fates = flows.spans(t0, t1), Fates(flows, groupby, t0, t1)
        fates.warn_of_gaps()
        labels, n = fates.labels, len(fates.labels.names) + 1
        targets = np.flatnonzero(np.isin(labels.names, fates.names))
        sizes, counts = np.zeros((len(spans), n)), np.zeros((len(spans), n, n))
        for place, (group, (start, _)) in enumerate(progress_bar(spans.items(), "Transitions")):
            rows = flows.model.cells(start, group)
            codes = labels.codes[rows] % n
            sizes[place] = np.bincount(codes, minlength=n)
            members = (np.flatnonzero(codes == code) for code in np.unique(codes))
            chosen = np.concatenate([own[:: -(-len(own) // _CELLS_PER_LABEL)] for own in members])
            factors = sizes[place] / np.maximum(np.bincount(codes[chosen], minlength=n), 1)
            with one_thread():
                found = fates.in_group(group, rows[chosen], start)
            counts[place][:, [*targets, -1]] = membership(codes[chosen], factors[codes[chosen]], n) @ found
            fates.release(group)
        flow = cls(labels, list(spans), sizes, counts, targets)
        if len(dead := flow.sources[flow.dies]):
            warn_of_death(f"The cells of {listing(labels.names[dead])} at time {fates.start:g} have")
        return flow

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
    start, stop = model.span(t0, t1)
    return labelled_flow(Flows(model), groupby, None if t0 is None else start, None if t1 is None else stop)


def labelled_flow(flows: Flows, groupby: str, t0: float | None, t1: float | None) -> LabelFlow:
    """Follow the cells, and refuse a start without labels."""
    flow = LabelFlow.of(flows, groupby, t0, t1)
    if not len(flow.sources):
        raise ValueError(
            f"No cell at time {flows.model.t0 if t0 is None else t0:g} has a label in obs[{groupby!r}]. "
            "Choose a later `t0`, or another column."
        )
    return flow
