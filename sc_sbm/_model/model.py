"""A fitted model: for each group of cells, a chain of bridges on the data's own times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from sc_sbm._anndata.cells import find_labels
from sc_sbm._design.known_growth import known_log_growth
from sc_sbm._design.lineage import Lineage
from sc_sbm._design.study import Study, inside, of_group, ordered
from sc_sbm._messages import listing, warn
from sc_sbm._model.course import Course
from sc_sbm._model.growth import learns_growth, used_log_growth

_TOLERATED_CHANGE_IN_CELLS = 0.02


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

    @cached_property
    def lineage(self) -> Lineage:
        """The cells' kinds, and what each may become."""
        return Lineage.of(self.study.adata, self.params)

    def own_growth(self, rows: np.ndarray) -> np.ndarray | None:
        """Return the log growth that the fit gave some cells, if it used growth."""
        return None if self.log_growth is None else self.log_growth[rows]

    def groups(self, label: object) -> list[int]:
        """Resolve the argument `group`: one group, or with `replicate_key` the chains of a condition."""
        return self._named(label)[1]

    def group_name(self, label: object) -> str:
        """Spell the argument `group` as the fit does."""
        return self._named(label)[0]

    def _named(self, label: object) -> tuple[str, list[int]]:
        if self.group_names is None:
            raise ValueError("This bridge was fitted without `group_key`. Leave out `group`.")
        named = {str(name): [group] for group, name in enumerate(self.group_names)}
        sheet, what = self.study.sheet, "a fitted group"
        if sheet is not None and sheet.conditions.key:
            conditions = {
                str(sheet.conditions.names[code]): sheet.chains(code) for code in sheet.condition_of
            }
            named, what = conditions | named | conditions, "a fitted condition"
        if str(label) == str(self.params.get("control")) and str(label) not in named:
            raise ValueError(
                f"{str(label)!r} is the control, and has no course of its own. Name one of the groups that "
                f"start from it: {listing(named)}."
            )
        return list(named.items())[find_labels([label], list(named), what)[0]]

    def only(self, label: object) -> Model:
        """Return the model of the cells that the argument `group` names; for None, the whole."""
        return self if label is None else self.part(*self.groups(label))

    def part(self, *groups: int) -> Model:
        """Return the model of the groups with these numbers."""
        if self.group_names is None or (len(self.courses) == 1 and self.study.control is None):
            return self
        study, growth = self.study.only(*groups), self.log_growth
        courses = tuple(self.courses[group] for group in groups)
        if self.study.control is not None and learns_growth(self.params):
            # A control's cells grow in each group as that group learned, and `obs` has room for one rate.
            joints = tuple(course.joints for course in courses)
            known = known_log_growth(study, self.params.get("growth_key"), joints)
            growth = used_log_growth(study, courses, known, self.params)
        return Model(study, self.params, courses, self.group_names[list(groups)], growth)

    def labels_of_groups(self) -> tuple[str, np.ndarray] | None:
        """Return the column that tells the groups apart, and each group's label in it."""
        if self.group_names is None:
            return None
        if (sheet := self.study.sheet) is not None and sheet.conditions.key:
            return sheet.conditions.key, sheet.conditions.names[sheet.condition_of]
        return self.params["group_key" if sheet is None else "replicate_key"], self.group_names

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

    @property
    def groups_with_cells(self) -> set[int]:
        """The groups of which a subset of the fitted object still has cells."""
        return set(np.flatnonzero(np.bincount(self.study.groups + 1)[1:]).tolist())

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
