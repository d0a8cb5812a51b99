"""A fitted model: for each group of cells, a chain of bridges on the data's own times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from sc_sbm._anndata.cells import find_labels
from sc_sbm._messages import listing, warn
from sc_sbm._model.growth import known_log_growth, used_log_growth
from sc_sbm._model.study import Study
from sc_sbm.core import Bridge, Chain

_TOLERATED_CHANGE_IN_CELLS = 0.02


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
        return self.bridges[index]._straightened(x, self.local_time(time, index))

    def local_time(self, time: float, interval: int) -> float:
        """Return how far through an interval `time` lies."""
        return float((time - self.joints[interval]) / (self.joints[interval + 1] - self.joints[interval]))


@dataclass(frozen=True)
class Model:
    """A fit together with the cells that it is asked about.

    `log_growth` is each cell's log growth per unit of time, NaN where the cell starts no interval; it is
    None where mass is conserved.
    """

    study: Study
    params: dict[str, Any]
    courses: tuple[Course, ...]
    group_names: np.ndarray | None
    log_growth: np.ndarray | None

    @property
    def t0(self) -> float:
        """The first time of any group."""
        return float(min(course.joints[0] for course in self.courses))

    @property
    def t1(self) -> float:
        """The last time of any group."""
        return float(max(course.joints[-1] for course in self.courses))

    @cached_property
    def snapshots(self) -> np.ndarray:
        """The times from `t0` to `t1` at which there are cells, whether they were fitted or not."""
        return self.study.between(self.t0, self.t1)

    @property
    def joints(self) -> np.ndarray:
        """The time points that any group was fitted on."""
        return reduce(np.union1d, (course.joints for course in self.courses))

    def group(self, label: object) -> int:
        """Resolve the argument `group`."""
        if self.group_names is None:
            raise ValueError("This bridge was fitted without `group_key`. Leave out `group`.")
        if str(label) == str(self.params.get("control")) and str(label) not in map(str, self.group_names):
            raise ValueError(
                f"{str(label)!r} is the control, and has no course of its own. Name one of the groups that "
                f"start from it: {listing(self.group_names)}."
            )
        return int(find_labels([label], self.group_names, "a fitted group")[0])

    def only(self, label: object) -> Model:
        """Return the model of one group's cells; for None, the whole."""
        return self if label is None else self.part(self.group(label))

    def part(self, group: int) -> Model:
        """Return the model of the group with this number."""
        if self.group_names is None or (len(self.courses) == 1 and self.study.control is None):
            return self
        study, courses, growth = self.study.only(group), self.courses[group : group + 1], self.log_growth
        if self.study.control is not None and "growth_penalty" in self.params:
            # A control's cells grow in each group as that group learned, and `obs` has room for one rate.
            known = known_log_growth(study, self.params.get("growth_key"), (courses[0].joints,))
            growth = used_log_growth(study, courses, known, learned=True)
        return Model(study, self.params, courses, self.group_names[group : group + 1], growth)

    def time(self, time: object, name: str) -> float:
        """Resolve an argument that may be any time in the bridge."""
        return inside(self.study.times.resolve(time, name), self.t0, self.t1, name)

    def snapshot(self, time: object, name: str, default: float) -> float:
        """Resolve an argument that must be a time in the bridge with cells; None stands for `default`."""
        point = default if time is None else self.study.times.resolve_point(time, name)
        self.cells(inside(point, self.t0, self.t1, name))
        return point

    def span(self, t0: object, t1: object) -> tuple[float, float]:
        """Resolve two snapshots in order; the defaults are the ends of the bridge."""
        return ordered(self.snapshot(t0, "t0", self.t0), self.snapshot(t1, "t1", self.t1))

    def cells(self, time: float, group: int | None = None) -> np.ndarray:
        """Return the cells at a time where some are needed."""
        rows = self.study.rows(time, group)
        if not len(rows):
            raise ValueError(
                f"This needs the cells{self.of_group(group)} at time {time:g}, and adata has none with a "
                f"position (present: {listing(f'{t:g}' for t in self.snapshots)}). If it is a subset, the "
                "model is incomplete for it: use the whole object, or run sc_sbm.tl.fit_bridge again."
            )
        return rows

    def groups_at(self, time: float) -> list[int]:
        """Return the groups that have cells at a time."""
        self.cells(time)
        return [group for group in range(len(self.courses)) if len(self.study.rows(time, group))]

    def warn_unless_whole(self, t0: float, t1: float) -> None:
        """Warn if cells were removed or added since the fit, before results that balance whole snapshots."""
        for group, course in enumerate(self.courses):
            if course.sizes is None or not (self.study.groups == group).any():
                continue
            first, last = np.clip([t0, t1], course.joints[0], course.joints[-1])
            for index in range(course.leaving(first), course.arriving(last) + 2):
                time, fitted = course.joints[index], course.sizes[index]
                present = len(self.study.rows(time, group))
                if present and abs(present - fitted) > _TOLERATED_CHANGE_IN_CELLS * fitted:
                    warn(
                        f"adata has {present} cells{self.of_group(group)} at time {time:g}, where the fit "
                        f"had {fitted}. They are taken for the whole population, so the result is biased "
                        "unless they are a random sample of it. Compute it on the fitted object and subset "
                        "afterwards, pass new cells as `query`, or run sc_sbm.tl.fit_bridge again."
                    )
                    return

    def of_group(self, group: int | None) -> str:
        """Name a group in a message, if the fit has groups."""
        return of_group(self.group_names, group)


def of_group(names: np.ndarray | None, group: int | None) -> str:
    """Write " of group 'a'", or nothing where there are no groups."""
    return "" if names is None or group is None else f" of group {str(names[group])!r}"


def inside(time: float, t0: float, t1: float, name: str) -> float:
    """Refuse a time outside the bridge."""
    if not t0 <= time <= t1:
        raise ValueError(
            f"{name}={time:g} is outside the bridge, which runs from {t0:g} to {t1:g} and cannot "
            "extrapolate. Choose a time in that range, or fit a longer one."
        )
    return time


def ordered(t0: float, t1: float) -> tuple[float, float]:
    """Refuse times that do not ascend."""
    if t0 >= t1:
        raise ValueError(f"t0={t0:g} must be earlier than t1={t1:g}. For ancestors, use sc_sbm.tl.pull.")
    return t0, t1
