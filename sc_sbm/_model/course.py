"""One group's chain of bridges, on the data's own times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sc_sbm.core import Bridge, Chain, _internal


@dataclass(frozen=True)
class Course:
    """One group's bridges, between the time points `joints`, at which it had `sizes` cells."""

    joints: np.ndarray
    bridges: tuple[Bridge, ...]
    sizes: np.ndarray | None = None

    @cached_property
    def chain(self) -> Chain:
        """The bridges on the times from 0 to 1."""
        return Chain(self.bridges, self.unit_time(self.joints))

    def unit_time(self, time: Any) -> Any:
        """Turn the data's times into the chain's."""
        return (time - self.joints[0]) / (self.joints[-1] - self.joints[0])

    def covers(self, time: float) -> bool:
        """Whether a time lies within this course."""
        return bool(self.joints[0] <= time <= self.joints[-1])

    def leaving(self, time: float) -> int:
        """Return the interval on which a cell at `time` moves on; at the very end, the last."""
        return min(int(np.searchsorted(self.joints, time, side="right")) - 1, len(self.bridges) - 1)

    def arriving(self, time: float) -> int:
        """Return the interval by which cells reach `time`; at the very start, the first."""
        return max(int(np.searchsorted(self.joints, time)) - 1, 0)

    def straightened(self, x: np.ndarray, time: float) -> np.ndarray:
        """Return where cells seen at `time` would be if their paths did not bend."""
        index = self.leaving(time)
        return _internal.straightened(self.bridges[index], x, self.local_time(time, index))

    def local_time(self, time: float, interval: int) -> float:
        """Return how far through an interval `time` lies."""
        return float((time - self.joints[interval]) / (self.joints[interval + 1] - self.joints[interval]))
