"""Which groups of a fit are replicates of which condition, and over which days conditions compare."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from sc_sbm._anndata.cells import as_list, find_labels, read_labels
from sc_sbm._flow.resampling import shared_cells
from sc_sbm._messages import listing, logger, warn
from sc_sbm._model.model import Model
from sc_sbm._model.study import Study


@dataclass(frozen=True)
class Conditions:
    """Each condition's groups that have cells at both `start` and `stop`. The reference comes first."""

    names: np.ndarray
    groups: list[list[int]]
    start: float
    stop: float

    @classmethod
    def of(
        cls, model: Model, condition_key: str | None, reference: Any, t0: Any, t1: Any, *, replicated: bool
    ) -> Conditions:
        """Resolve the arguments of a comparison. If `replicated`, every condition needs two groups."""
        names, groups = _read(model, condition_key, reference, replicated)
        start, stop = _shared_span(model, names, groups, t0, t1, 2 if replicated else 1)
        taking_part = [[group for group in own if _has(model, group, start, stop)] for own in groups]
        if absent := sorted(set().union(*groups).difference(*taking_part)):
            warn(
                f"Left out for lack of cells at time {start:g} or {stop:g}: "
                f"{listing(np.asarray(model.group_names)[absent])}. Other `t0` and `t1` may include them."
            )
        logger.info("Comparing with %r, from time %g to %g.", str(names[0]), start, stop)
        return cls(names, taking_part, start, stop)


def _read(
    model: Model, condition_key: str | None, reference: Any, replicated: bool
) -> tuple[np.ndarray, list[list[int]]]:
    """Return the conditions' names and groups, with the reference first."""
    if (group_names := model.group_names) is None:
        raise ValueError(
            "This bridge was fitted without `group_key`, so it has no conditions to compare. Run "
            "sc_sbm.tl.fit_bridge again, with the column of your samples or arms as `group_key`."
        )
    names, codes = group_names, np.arange(len(group_names))
    if condition_key is not None:
        names, codes = _codes_of_groups(model.study, group_names, condition_key)
    present = np.unique(codes[codes >= 0])
    names, groups = names[present], [np.flatnonzero(codes == code).tolist() for code in present]
    if len(names) < 2:
        raise ValueError(
            f"A comparison needs two conditions, and the fitted groups have {listing(names)} alone. Fit "
            "them together with the others, or name another `condition_key`."
        )
    first = _reference(reference, names, groups, group_names, model.params.get("control"))
    if replicated and (lone := [name for name, own in zip(names, groups, strict=True) if len(own) < 2]):
        raise ValueError(
            f"There is only one replicate of {listing(lone)} in obs[{condition_key!r}], and a test between "
            "replicates needs two of each condition. Set that label to missing to compare the others, or "
            "leave out `condition_key` to compare single groups, which covers the sampling of cells only."
        )
    order = [first, *(place for place in range(len(names)) if place != first)]
    return names[order], [groups[place] for place in order]


def _codes_of_groups(study: Study, group_names: np.ndarray, key: str) -> tuple[np.ndarray, np.ndarray]:
    """Read each group's condition from the cells that it shares with no other; -1 for none."""
    labels, codes = read_labels(study.adata, key), np.full(len(group_names), -1)
    for group, name in enumerate(group_names):
        rows = [(study.rows(time, group), time) for time in study.times.points.tolist()]
        present = labels.present(np.concatenate([own[~shared_cells(study, own, t)] for own, t in rows]))
        if len(present) > 1:
            raise ValueError(
                f"The condition in obs[{key!r}] varies within group {str(name)!r}: "
                f"{listing(labels.names[present])}. Each group must be one replicate of one condition. Fit "
                "with a `group_key` that tells them apart, such as donor and condition joined, and with "
                "shared untreated cells as `control`."
            )
        codes[group] = present[0] if len(present) else -1
    if (codes < 0).any():
        warn(f"Left out for lack of a condition in obs[{key!r}]: {listing(group_names[codes < 0])}.")
    return labels.names, codes


def _reference(
    reference: Any, names: np.ndarray, groups: list[list[int]], group_names: np.ndarray, control: object
) -> int:
    if reference is None:
        with_control = [str(control) in map(str, group_names[own]) for own in groups]
        return 0 if control is None else int(np.argmax(with_control))
    if len(as_list(reference)) != 1:
        raise ValueError(f"`reference` must be one condition of {listing(names)}.")
    if str(reference) == str(control) and str(control) not in map(str, [*names, *group_names]):
        raise ValueError(
            f"The reference {str(reference)!r} is the control, and has no course of its own. Name one of the "
            f"conditions that start from it: {listing(names)}."
        )
    return int(find_labels(reference, names, "a condition, so it cannot be the `reference`")[0])


def _has(model: Model, group: int, *times: float) -> bool:
    return all(model.courses[group].covers(time) and len(model.study.rows(time, group)) for time in times)


def _shared_span(
    model: Model, names: np.ndarray, groups: list[list[int]], t0: Any, t1: Any, least: int
) -> tuple[float, float]:
    """Return the longest span that every condition has: other days would differ by time, not by condition."""
    first, last = model.span(t0, t1)
    times = model.study.between(first, last).tolist()
    spans = [
        (start, stop)
        for start, stop in combinations(times, 2)
        if (t0 is None or start == first) and (t1 is None or stop == last)
    ]
    has = {time: {g for own in groups for g in own if _has(model, g, time)} for time in times}

    def lacking(start: float, stop: float) -> np.ndarray:
        return names[[len(has[start] & has[stop] & set(own)) < least for own in groups]]

    for start, stop in sorted(spans, key=lambda span: span[0] - span[1]):
        if not len(lacking(start, stop)):
            return start, stop
    what = "no cells" if least == 1 else "fewer than two replicates with cells"
    raise ValueError(
        f"There are {what} at both time {first:g} and {last:g} in {listing(lacking(first, last))}. "
        "Conditions compare only between time points that all of them have: choose other `t0` and `t1`, or "
        "fit with the cells that they start from as `control`."
    )
