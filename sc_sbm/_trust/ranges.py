"""The range of each transition over the readings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sc_sbm._flow.fates import shares
from sc_sbm._flow.tables import LabelFlow, labelled_flow
from sc_sbm._messages import collected_warnings
from sc_sbm._progress import progress_bar
from sc_sbm._trust.readings import EPSILON, Reading, Readings

NOTHING = "nothing"
NETTED = "with an exchange in both directions between two types taken for blur"
# Other landmarks alone move a share by about this much.
_LEAST_MOVE = 0.01


@dataclass(frozen=True)
class Ranges:
    """The flow between types over one span: as `fitted`, and under each of the `readings`."""

    fitted: LabelFlow
    readings: list[Reading]
    others: list[LabelFlow]

    @classmethod
    def of(cls, readings: Readings, t0: float, t1: float) -> Ranges:
        """Follow the cells of the groups that have both times."""
        groupby = readings.labels.key
        fitted = labelled_flow(readings.flows, groupby, t0, t1)
        own = readings.between(t0, t1, fitted.groups)
        with collected_warnings():  # They would repeat the fit's.
            others = [LabelFlow.of(one.flows, groupby, t0, t1) for one in progress_bar(own, "Other readings")]
        return cls(fitted, own, others)

    def shares(self, groups: Sequence[int] | None = None) -> np.ndarray:
        """Return the pooled shares of some groups or all: 2 × (1 + readings) × sources × targets.

        The fit's come first, and along the first axis the same again with exchanges netted.
        """
        fitted = self.fitted
        places = [place for place, group in enumerate(fitted.groups) if groups is None or group in groups]
        counts = np.array([flow.counts[places].sum(axis=0) for flow in (fitted, *self.others)])
        return shares(np.array([counts, _netted(counts)]))[..., fitted.sources, :][..., fitted.targets]

    def table(self, groups: Sequence[int] | None = None) -> pd.DataFrame:
        """Return a row for each pair of types: its share, its range, and what moves it most."""
        return self.summary(self.shares(groups))

    def summary(self, values: np.ndarray) -> pd.DataFrame:
        """Tabulate any values in the shape of `shares`."""
        names, values = self.fitted.labels.names, values.reshape(*values.shape[:2], -1)
        pairs = pd.MultiIndex.from_product(
            [names[self.fitted.sources], names[self.fitted.targets]], names=["source", "target"]
        )
        values = np.where(np.isnan(values), values[0, 0], values)
        # Blur is charged with the netting that no reading makes needless.
        blur, moves = np.abs(values[1] - values[0]).min(axis=0), np.abs(values[0, 1:] - values[0, 0])
        moves = np.nan_to_num(np.vstack([np.full_like(blur, _LEAST_MOVE), blur, moves]))
        assumptions = np.array([NOTHING, EPSILON, *(one.assumption for one in self.readings)], dtype=object)
        return pairs.to_frame(index=False).assign(
            share=values[0, 0],
            least=values.min(axis=(0, 1)),
            most=values.max(axis=(0, 1)),
            hinges_on=assumptions[moves.argmax(axis=0)],
        )


def _netted(counts: np.ndarray) -> np.ndarray:
    """Let the cells that two types swap stay. Both days keep their shares, so snapshots allow this too."""
    swapped = np.minimum(counts, counts.swapaxes(-1, -2))
    swapped[..., -1, :] = swapped[..., -1] = 0  # Cells without a label are no type.
    return counts - swapped + swapped.sum(axis=-1)[..., None] * np.eye(counts.shape[-1])
