"""One interval of the flow: the bridge's plan from cells to the landmarks of a later day.

The plan is ``exp(−|x − y|² / 2ε)`` times a factor for each end. The fitted potential gives those factors
for smooth clouds. From there they are balanced on the observed cells, so that every landmark receives
exactly its own share and nothing leaks by misfit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sc_sbm._flow.day import Day
from sc_sbm._flow.kept import digest, kept
from sc_sbm._flow.reader import Reader
from sc_sbm._model.course import Course
from sc_sbm._numerics.balance import BARRED, balance, normalized
from sc_sbm._numerics.clusters import cluster_means, membership, renumbered
from sc_sbm._numerics.kinds import Passage
from sc_sbm._numerics.landmarks import cost_logits
from sc_sbm.core import Bridge, _internal


@dataclass(frozen=True)
class Step:
    """From the joint at `start` to the cells at `stop`, which is the next joint or a day left out before it.

    `growth` and `shares` belong to the source's sample. The cells' own growth was multiplied by the `scales`
    of their kinds, so that it has a mean of 1 and asks nothing of the step that the lineage forbids.
    """

    course: Course
    start: float
    stop: float
    source: Day
    target: Day
    growth: np.ndarray
    scales: np.ndarray
    shares: np.ndarray
    centers: np.ndarray  # the target's, on straight paths
    biases: np.ndarray
    allowed: np.ndarray  # kinds × the target's landmarks
    departure: Reader

    @classmethod
    def of(
        cls,
        course: Course,
        span: tuple[float, float],
        source: Day,
        target: Day,
        growth: np.ndarray,
        allowed: np.ndarray,
    ) -> Step:
        """Balance the plan, given the growth of every source cell over the step, and the lineage."""
        index, key = course.leaving(span[0]), None
        if source.key and target.key:
            fit = course.bridges[index].to_dict()
            times = np.r_[span, course.joints[index : index + 2]]
            key = digest([source.key, target.key, times, growth, allowed, *fit, *fit.values()])
        # The course and the days are the caller's: a kept step holds its own arrays alone.
        bare: dict[str, Any] = dict.fromkeys(["course", "source", "target"])
        step = kept(
            key, lambda: replace(cls._balanced(course, span, source, target, growth, allowed), **bare)
        )
        return replace(step, course=course, source=source, target=target)

    @classmethod
    def _balanced(
        cls,
        course: Course,
        span: tuple[float, float],
        source: Day,
        target: Day,
        growth: np.ndarray,
        allowed: np.ndarray,
    ) -> Step:
        (start, stop), kinds = span, source.sample_kinds
        bridge, reach = course.bridges[index := course.leaving(start)], course.local_time(stop, index)
        growth, scales, reached = _within_lineage(source, target, growth, allowed)
        if not reached.any():
            raise ValueError(
                f"The lineage leaves no way from time {start:g} to the cells at time {stop:g}. Choose other "
                "time points, or fit again with the missing steps in `lineage`."
            )
        centers, allowed = target.centers, allowed[:, target.kinds] & reached
        if reach < 1:
            centers = course.straightened(centers, stop) - _internal.trend(bridge, reach)
        epsilon = _internal.coupling_variance(bridge, 0, reach)
        logits = cost_logits(source.x, centers, epsilon)
        mass, demand = source.weights * growth, target.sizes * reached
        bars = BARRED * ~allowed[kinds] if len(allowed) > 1 else None
        is_as_fitted = bars is None and reach == 1
        guess = _fitted_biases(bridge, source.x, mass, logits, demand) if is_as_fitted else None
        plan = balance(logits, mass, demand, guess, bars=bars)
        biases, departure = plan.biases, Reader.near(centers, epsilon, plan.biases, allowed)

        law = _internal.growth_law(bridge)
        if law is not None and law.by_state and np.ptp(states := law.groups[law.nearest(source.x, kinds)]):
            pulls = _toward_own_state(source.x, renumbered(states), plan.shares * mass[:, None])
            pulled = (source.x - departure.origin) @ pulls
            guess = plan.biases - (mass @ (plan.shares * pulled)) / (mass @ plan.shares)
            plan = balance(logits + pulled, mass, demand, guess, bars=bars)
            departure = Reader.near(centers, epsilon, plan.biases, allowed)
            departure = replace(departure, directions=departure.directions + pulls)
        shares = plan.shares if bars is None else plan.shares * allowed[kinds]
        return cls(
            course, start, stop, source, target, growth, scales, shares, centers, biases, allowed, departure
        )

    @property
    def reached(self) -> np.ndarray:
        """Whether each of the target's landmarks has ancestors."""
        return self.allowed[0]

    def reader(self, time: float) -> Reader:
        """Return the reader of cells that are on their way at `time`, from `start` to just before `stop`."""
        index = self.course.leaving(self.start)
        bridge = self.course.bridges[index]
        now, reach = (self.course.local_time(t, index) for t in (time, self.stop))
        if now == 0:
            return self.departure
        whole, behind, ahead = (
            _internal.coupling_variance(bridge, *span) for span in ((0, reach), (0, now), (now, reach))
        )
        # Given both ends, the prior has the point at ahead · start + behind · end, up to noise.
        behind, ahead = behind / whole, ahead / whole
        # The nearer the end, the more a landmark's own width counts beside the way that is left.
        left, width = (part / (ahead + behind) for part in (ahead * whole, behind * self.target.variance))
        even = np.log(self.target.sizes)
        biases = even + (self.biases - even) * np.mean(left / (left + width))
        near, gain = Reader.near(self.centers, left + width, biases, self.allowed), 1 / (ahead + behind)
        center = _internal.center(bridge)
        origin = center + _internal.trend(bridge, now) + (near.origin - center) / gain
        return Reader(origin, gain[:, None] * near.directions, near.biases, near.allowed, self.course, time)


def _within_lineage(
    source: Day, target: Day, growth: np.ndarray, allowed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the growth of the source's sample, its kinds' scales, and the landmarks that are reached."""
    totals, labels = np.bincount(source.labels, growth), source.labels[source.sample]
    passage = Passage.of(allowed, source.kinds, totals, target.kinds, target.sizes)
    scales, own = passage.growth / (growth.mean() or 1.0), growth[source.sample]
    # The sample's growth is scaled to that of all cells, landmark by landmark.
    sampled = np.bincount(labels, source.weights * own)
    own = own * (totals / np.where(sampled > 0, sampled, np.inf))[labels]
    return own * scales[source.sample_kinds], scales, passage.reached[target.kinds]


def _toward_own_state(x: np.ndarray, states: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """Return directions, (D, M), that draw cells to the landmarks which their own state feeds.

    ε blurs which cell of a state one was, and would also blur close states into each other, step by step.
    These are the linear discriminants of the states, so among the landmarks that one state feeds they change
    nothing.
    """
    x = x - x.mean(axis=0, dtype=np.float64)
    means, fed = cluster_means(x, states), membership(states, np.ones(len(x))) @ sent
    within = (x - means[states]).T @ (x - means[states]) / len(x)
    # Half of it is isotropic, as few cells measure a covariance poorly.
    within += (np.trace(within) / len(within) + 1e-6 * np.square(means).mean()) * np.eye(len(within))
    return np.linalg.solve(within, means.T) @ (fed / fed.sum(axis=0))


def _fitted_biases(
    bridge: Bridge, x: np.ndarray, mass: np.ndarray, logits: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Return the biases that go with the fitted potential of the source cells."""
    rows = np.flatnonzero(mass > 0)
    rows = rows[:: max(len(rows) // 1024, 1)]
    log_c = _internal.log_normalizers(bridge, x[rows])
    return np.log(sizes) - normalized((logits[rows] + (np.log(mass[rows]) - log_c)[:, None]).T)[1]
