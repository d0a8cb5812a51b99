"""What all parts of the page share: the subject, and how its types and times are written."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from matplotlib.colors import to_hex

from sc_sbm._anndata.cells import Labels
from sc_sbm._trust.subject import Subject
from sc_sbm.pl._clock import time_name, time_tick
from sc_sbm.pl._palette import read_groups

# The values that the template needs of one part. Its "summary" goes to the top of the page too.
Part: TypeAlias = dict[str, Any]

# No list on the page names more types than this; the largest are kept.
MOST_TYPES = 60


@dataclass(frozen=True)
class Context:
    """A subject, with its labels in scanpy's order and the colour of each."""

    subject: Subject
    labels: Labels
    colors: dict[str, str]

    @classmethod
    def of(cls, subject: Subject) -> Context:
        """Read the colours that the other plots use."""
        owner = subject.model.study.adata if subject.clustered else subject.adata
        labels, colors = read_groups(owner, subject.groupby)
        return cls(subject, labels, dict(zip(map(str, labels.names), map(to_hex, colors), strict=True)))

    def type(self, name: object) -> dict[str, str]:
        """Describe a cell type."""
        return {"name": str(name), "color": self.colors[str(name)]}

    def counts(self, rows: np.ndarray) -> np.ndarray:
        """Count some cells by label."""
        return np.bincount(self.labels.codes[rows] + 1, minlength=len(self.colors) + 1)[1:]

    def labelled_times(self) -> list[float]:
        """Return the time points between which types can be followed."""
        model = self.subject.model
        times = [time for time in model.snapshots.tolist() if self.counts(model.cells(time)).any()]
        if len(times) < 2:
            raise ValueError(
                f"This needs labels in obs[{self.labels.key!r}] at two time points or more. Label the "
                "earlier cells too, or name another column as `groupby`."
            )
        return times

    def time(self, time: float) -> str:
        """Write a time so that it stands alone."""
        return time_name(self.subject.model.study.times, time)

    def tick(self, time: float) -> str:
        """Write a time briefly."""
        return time_tick(self.subject.model.study.times, time)


def largest(sizes: np.ndarray, most: int = MOST_TYPES) -> np.ndarray:
    """Return the places of the largest sizes above zero, in their own order."""
    top = np.argsort(-sizes, kind="stable")[:most]
    return np.sort(top[sizes[top] > 0])


def percent(share: float, signed: bool = False) -> str:
    """Write a share; one that is not quite none or all never looks so."""
    if signed:
        return f"{100 * share:+.{int(abs(share) < 0.095)}f}".replace("-", "−")
    return "<1%" if 0.0005 <= share < 0.005 else ">99%" if 0.995 < share <= 0.9995 else f"{share:.0%}"


def joined(items: list[str]) -> str:
    """Write "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
