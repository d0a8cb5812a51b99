"""What the user knows of which types can become which."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from anndata import AnnData
from scipy.sparse.csgraph import shortest_path

from sc_sbm._anndata.cells import as_list, find_labels, read_types
from sc_sbm._design.design import Design
from sc_sbm._design.study import in_groups, of_group
from sc_sbm._messages import listing, warn
from sc_sbm._numerics.kinds import ANYTHING

_EXAMPLE = '{"Progenitor": ["A", "B"], "C": []}'


@dataclass(frozen=True)
class Lineage:
    """Each cell's kind, and which kinds each may become. The named types count from 1; all else is 0."""

    kinds: np.ndarray
    allowed: np.ndarray

    @classmethod
    def of(cls, adata: AnnData, params: Mapping[str, Any]) -> Lineage:
        """Read the cells' types under a fit's lineage. Without it or its column, all are of kind 0."""
        kinds = np.zeros(adata.n_obs, dtype=np.int16)
        if "lineage" not in params:
            return cls(kinds, ANYTHING)
        edges = np.array([list(map(str, params["lineage"][side])) for side in ("parents", "children")])
        names, ends = np.unique(edges.ravel(), return_inverse=True)
        direct = np.zeros((len(names) + 1,) * 2)
        direct[0], direct[tuple(ends.reshape(2, -1) + 1)] = 1, 1
        if params["lineage_key"] in list(adata.obs.columns):
            labels = read_types(adata, params["lineage_key"], names)
            places = {n: k for k, n in enumerate(names, 1)}
            by_label = np.array([places.get(str(name), 0) for name in labels.names] + [0], np.int16)
            kinds = by_label[labels.codes]
        return cls(kinds, np.isfinite(shortest_path(direct)))

    @property
    def is_stated(self) -> bool:
        """Whether the user named any type."""
        return len(self.allowed) > 1

    def with_every_kind(self, sample: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Add to an ascending sample of `rows` one cell of each kind that it has missed."""
        if not self.is_stated:
            return sample
        missed = rows[~np.isin(self.kinds[rows], self.kinds[sample])]
        return np.sort(np.r_[sample, missed[np.unique(self.kinds[missed], return_index=True)[1]]])


def stated_lineage(adata: AnnData, lineage: Any, lineage_key: str | None) -> dict[str, Any]:
    """Check the two arguments, and return them as they are stored. A final type is its own only child."""
    if lineage is None and lineage_key is None:
        return {}
    if lineage_key is None:
        raise ValueError(
            "`lineage` names cell types. Give the column of `obs` that has them as `lineage_key`."
        )
    if not isinstance(lineage, Mapping) or not lineage:
        raise (ValueError if lineage is None or isinstance(lineage, Mapping) else TypeError)(
            f"`lineage` must map types of obs[{lineage_key!r}] to those that they can directly become, as in "
            f"{_EXAMPLE}, where C is final. Give that, or leave out `lineage_key`."
        )
    pairs = [
        (parent, child)
        for parent, children in lineage.items()
        for child in as_list([] if children is None else children) or [parent]
    ]
    names, what = read_types(adata, lineage_key).names, f"a type of obs[{lineage_key!r}], as `lineage` needs"
    parents, children = (
        names[find_labels(list(side), names, what)].astype(str).astype(object)
        for side in zip(*pairs, strict=True)
    )
    return {"lineage_key": lineage_key, "lineage": {"parents": parents, "children": children}}


def check_passages(design: Design, params: Mapping[str, Any]) -> None:
    """Refuse a lineage that leaves no way from a day to the next, and name the cells that it strands."""
    study, known = design.study, design.known_log_growth
    if not (lineage := Lineage.of(study.adata, params)).is_stated:
        return
    labels = read_types(study.adata, params["lineage_key"], ())
    names = np.array([*labels.names, "(no label)"], dtype=object)
    outsiders: dict[tuple[float, int], np.ndarray] = {}
    stranded: dict[tuple[float, int], np.ndarray] = {}
    for group, joints in enumerate(design.joints):
        for start, stop in pairwise(joints.tolist()):
            before, after = study.rows(start, group), study.rows(stop, group)
            before = before if known is None else before[~np.isneginf(known[before])]
            sources, targets = lineage.kinds[before], lineage.kinds[after]
            has_way = lineage.allowed @ np.bincount(targets, minlength=len(lineage.allowed)) > 0
            goes_on = has_way[sources]
            is_reached = (np.bincount(sources, minlength=len(lineage.allowed)) @ lineage.allowed)[targets] > 0
            if min(goes_on.sum(), is_reached.sum()) < 2:
                earlier, later = (listing(names[np.unique(labels.codes[rows])]) for rows in (before, after))
                raise ValueError(
                    f"The lineage leaves no way{' but for one cell' * bool(goes_on.any())} from time "
                    f"{start:g} to time {stop:g}{of_group(design.group_names, group)}: {earlier} may not "
                    f"become {later}. Add the missing steps to `lineage`, or leave a day out with `t0`, `t1` "
                    "and `via`."
                )
            outsiders[stop, group], stranded[start, group] = after[~is_reached], before[~goes_on]
            for time in study.between(start, stop)[1:-1].tolist():
                rows = study.rows(time, group)
                stranded[time, group] = rows[~has_way[lineage.kinds[rows]]]
    for found, fault, meaning in (
        (
            outsiders,
            "no earlier cell may become",
            "They are taken to come from outside, and have no ancestors",
        ),
        (stranded, "may become nothing that the next day has", "They are taken to die, and have no fates"),
    ):
        if len(rows := np.unique(np.concatenate(list(found.values())))):
            times, groups = map(set, zip(*(place for place in found if len(found[place])), strict=True))
            warn(
                f"{len(rows):,} cells of {listing(names[np.unique(labels.codes[rows])])} at time "
                f"{', '.join(f'{time:g}' for time in sorted(times))}{in_groups(design.group_names, groups)} "
                f"are of a type that {fault}. {meaning}. If that is wrong, add the missing steps to "
                "`lineage`, or if the type was missed on a day, leave that day out with `via`."
            )
