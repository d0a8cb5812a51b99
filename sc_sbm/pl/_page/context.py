"""What all parts of the page share: the subject, and how its types and times are written."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from sc_sbm._anndata.cells import Labels
from sc_sbm._model.model import Model
from sc_sbm._trust.arms import Arm
from sc_sbm._trust.finding import OK, WARNING
from sc_sbm._trust.ranges import NOTHING
from sc_sbm._trust.readings import CHAIN, EPSILON, GROWTH
from sc_sbm._trust.subject import Subject
from sc_sbm.pl._clock import time_name, time_tick
from sc_sbm.pl._palette import read_groups

# What the template needs of one part. The sentences of its "summary" go to the top of the page.
Part: TypeAlias = dict[str, Any]

# No list on the page names more types than this; the largest are kept.
MOST_TYPES = 60
N_REPEATS, LEAST_SHARE = 200, 0.01
# What follows "hinges on".
DOUBTS = {
    EPSILON: "how far ε blurs the types",
    GROWTH: "whether the types grow or are captured unequally",
    CHAIN: "whether cells mix on the days between",
    NOTHING: "no assumption",
}


@dataclass(frozen=True)
class Context:
    """A subject, with its labels in scanpy's order, the colour of each, and the checks' verdicts."""

    subject: Subject
    labels: Labels
    colors: dict[str, str]
    passed: set[str]
    warned: set[str]

    @classmethod
    def of(cls, subject: Subject, checks: pd.DataFrame) -> Context:
        """Read the colours that the other plots use."""
        owner = subject.model.study.adata if subject.clustered else subject.adata
        labels, colors = read_groups(owner, subject.groupby)
        named = dict(zip(map(str, labels.names), map(to_hex, colors), strict=True))
        passed, warned = (set(checks["check"][checks["status"] == status]) for status in (OK, WARNING))
        return cls(subject, labels, named, passed, warned)

    def type(self, name: object) -> dict[str, str]:
        """Describe a cell type."""
        return {"name": str(name), "color": self.colors[str(name)]}

    def labelled_times(self, model: Model) -> list[float]:
        """Return the time points between which types can be followed."""
        times = [time for time in model.snapshots.tolist() if self.labels.counts(model.cells(time)).any()]
        if len(times) < 2:
            raise ValueError(
                f"This needs labels in obs[{self.labels.key!r}] at two time points or more. Label the "
                "earlier cells too, or name another column as `groupby`."
            )
        return times

    def time(self, time: float) -> str:
        """Write a time so that it stands alone."""
        return time_name(self.subject.model.study.times, time)

    def where(self, arm: Arm) -> str:
        """Name a condition, if there are several."""
        return "" if arm.name is None else f" in {arm.name}"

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


def between(least: float, most: float) -> str:
    """Write a range of shares."""
    return " to ".join(dict.fromkeys([percent(least), percent(most)]))


def joined(items: list[str]) -> str:
    """Write "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
