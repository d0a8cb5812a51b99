"""Transitions with their intervals, or replicate by replicate, as one table for the tool and its plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sc_sbm._anndata.cells import as_list
from sc_sbm._design.sheet import ALL, Sheet
from sc_sbm._flow.fates import shares
from sc_sbm._flow.flow import Flows
from sc_sbm._flow.tables import LabelFlow, labelled_flow, one_span
from sc_sbm._messages import listing, logger, warn
from sc_sbm._model.model import Model
from sc_sbm._statistics.conditions import replicates_at, sheet_of
from sc_sbm._statistics.estimates import Estimate

CELLS, REPLICATES = "cells", "replicates"
NOTES = {
    CELLS: "There are no replicates, so this covers the sampling of cells only, not how samples differ.",
    REPLICATES: "The replicate is the unit: this covers how replicates differ, and the sampling of cells.",
}


@dataclass(frozen=True)
class Intervals:
    """The table, for each of its rows the shares of the replicates, if any, and the flows that it is of."""

    table: pd.DataFrame
    replicates: np.ndarray
    flows: Flows

    @classmethod
    def of(
        cls, model: Model, groupby: str, t0: Any, t1: Any, group: Any, n_repeats: int, seed: int
    ) -> Intervals:
        """Resolve the arguments, follow the cells, and measure the errors."""
        if group is not None:
            if not (chosen := sorted({g for label in as_list(group) for g in model.groups(label)})):
                raise ValueError("The list `group` is empty. Name the replicates, or leave it out.")
            model = model.part(*chosen)
        flows = Flows(model)
        flow = labelled_flow(flows, groupby, *one_span(model, t0, t1))
        sheet = _replicated(model, flow, are_named=group is not None)
        estimate = Estimate.of(flows, flow, flow.groups, sheet, n_repeats, seed)
        lower, upper = estimate.interval()
        kept = present_pairs(model, flow, flow.groups)
        table = pair_table(flow, kept, share=estimate.share, lower=lower, upper=upper)
        describe(table, sheet is not None, flow)
        logger.info(table.attrs["note"])
        warn_of_lone_replicates(flow, [estimate], "their intervals run from 0 to 1")
        return cls(table, estimate.by_replicate[:, kept].T, flows)


def _replicated(model: Model, flow: LabelFlow, *, are_named: bool) -> Sheet | None:
    """Return the sheet if its replicates can be the unit, and else say why not."""
    sheet = sheet_of(model)
    if model.study.sheet is None:
        if len(flow.groups) > 1 and model.study.control is not None and not are_named:
            warn(
                "The groups that start from a control may be arms, not replicates, so these intervals cover "
                "the sampling of cells only. Name one arm as `group`, or fit with `replicate_key`."
            )
            return None
        return sheet if len(flow.groups) > 1 else None
    found: dict[Any, set[int]] = {}
    for group in flow.groups:
        own = found.setdefault(sheet.conditions.names[sheet.condition_of[group]], set())
        own.update(replicates_at(model, sheet, group, flow.stop))
    if len(found) > 1 and not are_named:
        warn(f"These shares pool the conditions {listing(found)}. Name one as `group`.")
    if lone := [name for name, own in found.items() if len(own) < 2]:
        warn(
            f"There is only one replicate{f' of {listing(lone)}' * bool(sheet.conditions.key)} at time "
            f"{flow.stop:g}, so these intervals cover the sampling of cells only."
        )
        return None
    return sheet


def replicate_table(model: Model, groupby: str, t0: Any, t1: Any) -> pd.DataFrame:
    """Return a row for each replicate, condition, source and target."""
    if model.group_names is None and model.study.sheet is None:
        raise ValueError(
            "This bridge was fitted without replicates. Run sc_sbm.tl.fit_bridge again, with the column of "
            "the animals, wells or donors as `replicate_key`."
        )
    flows, sheet, tables = Flows(model), sheet_of(model), []
    flow = labelled_flow(flows, groupby, *one_span(model, t0, t1))
    for group in flow.groups:
        found = Estimate.of(flows, flow, [group], sheet, 0, 0).replicates
        assert found is not None
        condition = ALL if model.study.sheet is None else sheet.conditions.names[sheet.condition_of[group]]
        for code, counts, sizes in zip(found.codes, found.counts, found.sizes, strict=True):
            n_cells = np.outer(sizes.round(), np.ones(len(flow.targets))).astype(np.int64)
            kept = np.broadcast_to(sizes[:, None] > 0, n_cells.shape)
            tables.append(pair_table(flow, kept, share=shares(counts), n_cells=n_cells))
            tables[-1].insert(0, "condition", condition)
            tables[-1].insert(0, "replicate", sheet.replicates.names[code])
    table = pd.concat(tables, ignore_index=True)
    table.attrs.update(t0=flow.start, t1=flow.stop)
    return table


def present_pairs(model: Model, flow: LabelFlow, groups: list[int]) -> np.ndarray:
    """Return a mask of sources × targets: those that some of the groups have."""
    first, last = (
        flow.labels.present(np.concatenate([model.study.rows(time, group) for group in groups]))
        for time in (flow.start, flow.stop)
    )
    return np.outer(np.isin(flow.sources, first), np.isin(flow.targets, last))


def pair_table(flow: LabelFlow, kept: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    """Write matrices of sources × targets as columns, with a row for each pair that is `kept`."""
    sources, targets = np.nonzero(kept)
    names = flow.labels.names
    pairs = {"source": names[flow.sources[sources]], "target": names[flow.targets[targets]]}
    return pd.DataFrame(pairs | {name: values[kept] for name, values in columns.items()})


def describe(table: pd.DataFrame, replicated: bool, flow: LabelFlow) -> None:
    """Say in a table's `attrs` what its errors cover."""
    unit = REPLICATES if replicated else CELLS
    table.attrs.update(unit=unit, note=NOTES[unit], t0=float(flow.start), t1=float(flow.stop))


def warn_of_lone_replicates(flow: LabelFlow, estimates: list[Estimate], outcome: str) -> None:
    """Name the sources and the days whose spread between replicates cannot be measured."""
    lone = np.any([np.isnan(one.error()[0][:, 0]) & ~np.isnan(one.share[:, 0]) for one in estimates], axis=0)
    if lone.any():
        warn(
            f"Only one replicate has descendants of {listing(flow.labels.names[flow.sources[lone]])}, so "
            f"{outcome}. Merge rare types with their neighbours."
        )
    if days := sorted({time for one in estimates for time in one.lone_days}):
        warn(
            f"A condition has only one replicate at time {listing(f'{time:g}' for time in days)}. For that "
            "time, the errors cover the sampling of cells only, not how replicates differ."
        )
