"""Which groups of a fit are replicates of which condition, and over which days conditions compare."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sc_sbm._anndata.cells import Labels, as_list, find_labels, read_labels
from sc_sbm._design.sheet import Sheet, read_conditions
from sc_sbm._flow.tables import groups_with, spans_by_length, warn_of_absent
from sc_sbm._messages import listing, logger, warn
from sc_sbm._model.model import Model


@dataclass(frozen=True)
class Conditions:
    """Each condition's groups that have cells at both `start` and `stop`. The reference comes first.

    `codes` are the conditions' in the `sheet`. If `replicated`, each has two replicates or more at `stop`.
    """

    sheet: Sheet
    codes: list[int]
    groups: list[list[int]]
    start: float
    stop: float
    replicated: bool

    @property
    def names(self) -> np.ndarray:
        """The conditions' labels."""
        return self.sheet.conditions.names[self.codes]

    @classmethod
    def of(
        cls,
        model: Model,
        condition_key: str | None,
        reference: Any,
        t0: Any,
        t1: Any,
        *,
        replicated: bool | None = None,
    ) -> Conditions:
        """Resolve the arguments of a comparison, by default as `replicated` if the user named replicates."""
        if replicated is None:
            replicated = condition_key is not None or model.study.sheet is not None
        sheet = sheet_of(model, condition_key)
        codes = _reference_first(model, sheet, reference)
        start, stop = _shared_span(model, sheet, codes, t0, t1, 2 if replicated else 1)
        having = groups_with(model, start, stop)
        groups = [[group for group in sheet.chains(code) if group in having] for code in codes]
        warn_of_absent(
            model, set(np.flatnonzero(sheet.condition_of >= 0).tolist()).difference(having), start, stop
        )
        logger.info(
            "Comparing with %r, from time %g to %g.", str(sheet.conditions.names[codes[0]]), start, stop
        )
        return cls(sheet, codes, groups, start, stop, replicated)


def sheet_of(model: Model, condition_key: str | None = None) -> Sheet:
    """Return the sample sheet of any fit, with the conditions of `condition_key` if that is given.

    Without `replicate_key` each group is a replicate, and by default a condition of its own. The cells of a
    control that is no group then have neither.
    """
    sheet = model.study.sheet or _sheet_of_groups(model)
    if condition_key is None or (model.study.sheet is not None and condition_key == sheet.conditions.key):
        return sheet
    labels = read_labels(model.study.adata, condition_key)
    codes = np.array([_condition_of(model, group, labels) for group in range(len(model.courses))])
    if (codes < 0).any():
        absent = listing(np.asarray(model.group_names)[codes < 0])
        warn(f"Left out for lack of a condition in obs[{condition_key!r}]: {absent}.")
    control = codes[sheet.chains(sheet.control)].max(initial=-1)
    return replace(sheet, conditions=labels, condition_of=codes, control=int(control))


def replicates_at(model: Model, sheet: Sheet, group: int, time: float) -> np.ndarray:
    """Return the replicates that a group has at a time: its own, or those that it pools then."""
    if sheet.pooled[group]:
        return sheet.replicates.present(model.study.rows(time, group))
    return np.flatnonzero(sheet.members[group])


def _sheet_of_groups(model: Model) -> Sheet:
    study, n = model.study, len(model.courses)
    labels, control = read_conditions(study.adata, None), -1
    if model.group_names is not None:
        labels = Labels(model.params["group_key"], model.group_names, study.groups)
    if study.control is not None:
        names = list(map(str, labels.names))
        control = names.index(name) if (name := str(model.params["control"])) in names else -1
        labels = replace(labels, codes=np.where(study.control.cells, control, labels.codes))
    own, until = np.eye(n, dtype=bool), np.full(n, -np.inf) if study.control is None else study.control.until
    return Sheet(
        labels, labels, control, np.arange(n), own, np.zeros(n, dtype=bool), np.ones_like(own), until
    )


def _condition_of(model: Model, group: int, labels: Labels) -> int:
    """Read a group's condition from its cells, apart from those of a control before it; -1 for none."""
    study = model.study
    rows = np.concatenate([study.rows(time, group) for time in study.times.points.tolist()])
    if study.control is not None and not study.control.cells[rows].all():
        rows = rows[~study.control.cells[rows]]
    elif study.control is not None:  # The control itself, whose first cells may be labelled apart.
        rows = rows[study.times.values[rows] >= np.sort(study.control.until)[-2:][0]]
    if len(present := labels.present(rows)) > 1:
        raise ValueError(
            f"The condition in obs[{labels.key!r}] varies within the cells{model.of_group(group)}: "
            f"{listing(labels.names[present])}. Run sc_sbm.tl.fit_bridge again, with the column of the "
            f"donors or animals as `replicate_key`, and with group_key={labels.key!r}."
        )
    return int(present[0]) if len(present) else -1


def _reference_first(model: Model, sheet: Sheet, reference: Any) -> list[int]:
    """Return the codes of the conditions that have a group."""
    if not sheet.conditions.key:
        raise ValueError(
            "This bridge was fitted without `group_key`, so it has no conditions to compare. Run "
            "sc_sbm.tl.fit_bridge again, with the column of your conditions as `group_key`, and that of the "
            "animals, wells or donors as `replicate_key`."
        )
    codes = np.unique(sheet.condition_of[sheet.condition_of >= 0]).tolist()
    names, control = sheet.conditions.names[codes], str(model.params.get("control"))
    if len(names) < 2:
        raise ValueError(
            f"A comparison needs two conditions, and the fitted groups have {listing(names)} alone. Fit "
            "them together with the others, or name another `condition_key`."
        )
    if reference is None:
        first = sheet.control if sheet.control in codes else codes[0]
    elif len(as_list(reference)) != 1:
        raise ValueError(f"`reference` must be one condition of {listing(names)}.")
    elif str(reference) == control and control not in map(str, names) and sheet.control not in codes:
        raise ValueError(
            f"The reference {control!r} is the control, and has no course of its own. Name one of the "
            f"conditions that start from it: {listing(names)}."
        )
    else:
        first = codes[find_labels(reference, names, "a condition, so it cannot be the `reference`")[0]]
    return [first, *(code for code in codes if code != first)]


def _shared_span(
    model: Model, sheet: Sheet, codes: list[int], t0: Any, t1: Any, least: int
) -> tuple[float, float]:
    """Return the longest span that every condition has: other days would differ by time, not by condition."""
    names, spans = sheet.conditions.names[codes], spans_by_length(model, t0, t1)
    if least > 1 and any(lone := [sheet.members[sheet.chains(code)].any(axis=0).sum() < 2 for code in codes]):
        raise ValueError(
            f"There is only one replicate of {listing(names[lone])} in obs[{sheet.conditions.key!r}], and a "
            f"test between replicates needs two of each condition. {_without_replicates(model)}"
        )

    def n_replicates(start: float, stop: float) -> np.ndarray:
        having, found = groups_with(model, start, stop), np.zeros((len(codes), sheet.members.shape[1]))
        for group in having:
            if (code := sheet.condition_of[group]) >= 0:
                found[codes.index(code), replicates_at(model, sheet, group, stop)] = 1
        return found.sum(axis=1)

    first, last = spans[0]
    few = n_replicates(first, last)
    lacking = (
        f"{'no cells' if least == 1 else 'fewer than two replicates with cells'} from time {first:g} to "
        f"{last:g} in {listing(names[few < least])}"
    )
    for start, stop in spans:
        if n_replicates(start, stop).min() >= least:
            if 0 < few.min() < least:
                warn(f"There are {lacking}, so the comparison runs from time {start:g} to {stop:g}.")
            return start, stop
    if few.min() > 0:
        raise ValueError(
            f"There are {lacking}: only one replicate has the time {last:g}, and a test between replicates "
            f"needs two. Choose other `t0` and `t1`. {_without_replicates(model)}"
        )
    raise ValueError(
        f"There are {lacking}. Conditions compare only between time points that all of them have: choose "
        "other `t0` and `t1`, or fit with the cells that they start from as `control`."
    )


def _without_replicates(model: Model) -> str:
    how = "leave out `condition_key`" if model.study.sheet is None else "fit without `replicate_key`"
    return (
        f"To compare the other conditions, leave this one out. Or {how} to compare single samples, which "
        "covers the sampling of cells only."
    )
