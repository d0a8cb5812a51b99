"""One interval of the flow: the bridge's plan from cells to the landmarks of a later day.

The plan is ``exp(−|x − y|² / 2ε)`` times a factor for each end. The fitted potential gives those factors
for smooth clouds. From there they are balanced on the observed cells, so that every landmark receives
exactly its own share and nothing leaks by misfit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch

from sc_sbm._flow.day import Day
from sc_sbm._model.model import Course
from sc_sbm._numerics.balance import balance, normalized
from sc_sbm._numerics.landmarks import cost_logits
from sc_sbm.core import Bridge

_CHUNK = 1024


@dataclass(frozen=True)
class Reader:
    """Shares points among landmarks, by a softmax that is linear in the point.

    With a `course`, points are first moved to where they would be at `time` if its paths did not bend.
    """

    origin: np.ndarray
    directions: np.ndarray  # (D, M)
    biases: np.ndarray
    course: Course | None = None
    time: float = 0.0

    @classmethod
    def near(cls, centers: np.ndarray, epsilon: float | np.ndarray, biases: np.ndarray) -> Reader:
        """Return the reader whose logits are ``biases − |x − center|² / 2ε``."""
        origin = centers.mean(axis=0)
        directions = (centers - origin) / epsilon
        return cls(origin, directions.T, biases - 0.5 * ((centers - origin) * directions).sum(axis=1))

    def shares(self, x: np.ndarray) -> np.ndarray:
        """Return points × landmarks, for a bounded number of points."""
        x = x if self.course is None else self.course.straightened(x, self.time)
        logits = (x - self.origin) @ self.directions
        logits += self.biases
        return normalized(logits)[0]

    def read(self, x: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return each point's mean of the landmarks' values."""
        result = np.empty((len(x), values.shape[1]))
        for first in range(0, len(x), _CHUNK):
            result[first : first + _CHUNK] = self.shares(x[first : first + _CHUNK]) @ values
        return result

    def send(self, x: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """Return what each landmark receives of the points' masses, (n, V)."""
        parts = (slice(first, first + _CHUNK) for first in range(0, len(x), _CHUNK))
        return sum((self.shares(x[part]).T @ mass[part] for part in parts), np.zeros((len(self.biases), 1)))


@dataclass(frozen=True)
class Step:
    """From the joint at `start` to the cells at `stop`, which is the next joint or a day left out before it.

    `growth` and `shares` belong to the source's sample. Growth is divided by its mean, `level`.
    """

    course: Course
    start: float
    stop: float
    source: Day
    target: Day
    growth: np.ndarray
    level: float
    shares: np.ndarray
    centers: np.ndarray  # the target's, on straight paths
    biases: np.ndarray

    @classmethod
    def of(
        cls, course: Course, start: float, stop: float, source: Day, target: Day, growth: np.ndarray
    ) -> Step:
        """Balance the plan, given the growth of every source cell over the step."""
        index, level, labels = course.leaving(start), float(growth.mean()), source.labels[source.sample]
        bridge, reach = course.bridges[index], course.local_time(stop, index)
        # The sample's growth is scaled to that of all cells, landmark by landmark.
        sampled = np.bincount(labels, source.weights * growth[source.sample])
        factors = np.bincount(source.labels, growth) / np.where(sampled > 0, sampled, np.inf)
        growth = growth[source.sample] * factors[labels] / level
        centers = (
            target.centers
            if reach == 1
            else course.straightened(target.centers, stop) - _trend(bridge, reach)
        )
        logits, mass = (
            cost_logits(source.x, centers, bridge._coupling_variance(0, reach)),
            source.weights * growth,
        )
        start_biases = _fitted_biases(bridge, source.x, mass, logits, target.sizes) if reach == 1 else None
        plan = balance(logits, mass, target.sizes, start_biases)
        return cls(course, start, stop, source, target, growth, level, plan.shares, centers, plan.biases)

    def reader(self, time: float) -> Reader:
        """Return the reader of cells that are on their way at `time`, from `start` to just before `stop`."""
        index = self.course.leaving(self.start)
        bridge = self.course.bridges[index]
        now, reach = (self.course.local_time(t, index) for t in (time, self.stop))
        whole = bridge._coupling_variance(0, reach)
        if now == 0:
            return Reader.near(self.centers, whole, self.biases)
        # Given both ends, the prior has the point at ahead · start + behind · end, up to noise.
        behind, ahead = (bridge._coupling_variance(*span) / whole for span in ((0, now), (now, reach)))
        # The nearer the end, the more a landmark's own width counts beside the way that is left.
        left, width = (part / (ahead + behind) for part in (ahead * whole, behind * self.target.variance))
        even = np.log(self.target.sizes)
        biases = even + (self.biases - even) * np.mean(left / (left + width))
        near, gain = Reader.near(self.centers, left + width, biases), 1 / (ahead + behind)
        origin = bridge._center + _trend(bridge, now) + (near.origin - bridge._center) / gain
        return Reader(origin, gain[:, None] * near.directions, near.biases, self.course, time)


def _trend(bridge: Bridge, t: float) -> np.ndarray:
    """Return the part of a straight position at `t` that the prior adds to the mix of its two ends."""
    offset, gain, _ = bridge._end_offset_and_gain(t)
    return -offset / gain


def _fitted_biases(
    bridge: Bridge, x: np.ndarray, mass: np.ndarray, logits: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Return the biases that go with the fitted potential of the source cells."""
    rows = np.flatnonzero(mass > 0)
    rows, potential = rows[:: max(len(rows) // 1024, 1)], bridge._potential
    parts = torch.from_numpy(x[rows] - bridge._center).split(max(2**21 // potential.floats_per_point, 1))
    log_c = torch.cat([potential.logits(part).logsumexp(-1) for part in parts]).numpy()
    return np.log(sizes) - normalized((logits[rows] + (np.log(mass[rows]) - log_c)[:, None]).T)[1]
