"""Transitions with their intervals, as one table for the tool and its plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sc_sbm._anndata.cells import as_list
from sc_sbm._flow.estimates import Estimate
from sc_sbm._flow.flow import Flows
from sc_sbm._flow.resampling import Resampling
from sc_sbm._flow.tables import LabelFlow, labelled_flow
from sc_sbm._messages import listing, logger, warn
from sc_sbm._model.model import Model

CELLS, REPLICATES = "cells", "replicates"
NOTES = {
    CELLS: "There are no replicates, so this covers the sampling of cells only, not how samples differ.",
    REPLICATES: "The replicate is the unit: this covers how replicates differ, and the sampling of cells.",
}


@dataclass(frozen=True)
class Intervals:
    """The table, and for each of its rows the shares of the replicates, if there are any."""

    table: pd.DataFrame
    replicates: np.ndarray

    @classmethod
    def of(
        cls, model: Model, groupby: str, t0: Any, t1: Any, group: Any, n_repeats: int, seed: int
    ) -> Intervals:
        """Resolve the arguments, follow the cells, and measure the errors."""
        chosen = None if group is None else {model.group(label) for label in as_list(group)}
        if chosen is not None and not chosen:
            raise ValueError("The list `group` is empty. Name the replicates, or leave it out.")
        if chosen is not None and len(chosen) == 1:
            model, chosen = model.part(chosen.pop()), None
        start, stop = model.span(t0, t1)
        flows, ends = Flows(model), (None if t0 is None else start, None if t1 is None else stop)
        spans = {g: span for g, span in flows.spans(*ends).items() if chosen is None or g in chosen}
        if not spans:
            raise ValueError(f"None of `group` has cells at both time {start:g} and {stop:g}.")
        replicated = len(spans) > 1
        if replicated and chosen is None and model.study.control is not None:
            replicated = False
            warn(
                "The groups that start from a control may be arms, not replicates, so these intervals cover "
                "the sampling of cells only. Name one arm, or list its replicates, as `group`."
            )
        flow = labelled_flow(flows, groupby, *ends)
        estimate = Estimate.of(flows, flow, spans, Resampling(n_repeats, seed, shared_only=replicated))
        lower, upper = estimate.interval()
        kept = present_pairs(model, flow, spans)
        table = pair_table(flow, kept, share=estimate.share, lower=lower, upper=upper)
        firsts, lasts = zip(*spans.values(), strict=True)
        describe(table, replicated, min(firsts), max(lasts))
        logger.info(table.attrs["note"])
        warn_of_lone_sources(flow, [estimate], "their intervals run from 0 to 1")
        return cls(table, estimate.by_group[: len(spans) * replicated, kept].T)


def present_pairs(model: Model, flow: LabelFlow, spans: dict[int, tuple[float, float]]) -> np.ndarray:
    """Return a mask of sources × targets: those that some of the groups of `spans` have."""
    first, last = (
        flow.labels.present(np.concatenate([model.study.rows(span[end], g) for g, span in spans.items()]))
        for end in (0, 1)
    )
    return np.outer(np.isin(flow.sources, first), np.isin(flow.targets, last))


def pair_table(flow: LabelFlow, kept: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    """Write matrices of sources × targets as columns, with a row for each pair that is `kept`."""
    sources, targets = np.nonzero(kept)
    names = flow.labels.names
    pairs = {"source": names[flow.sources[sources]], "target": names[flow.targets[targets]]}
    return pd.DataFrame(pairs | {name: values[kept] for name, values in columns.items()})


def describe(table: pd.DataFrame, replicated: bool, start: float, stop: float) -> None:
    """Say in a table's `attrs` what its errors cover."""
    unit = REPLICATES if replicated else CELLS
    table.attrs.update(unit=unit, note=NOTES[unit], t0=float(start), t1=float(stop))


def warn_of_lone_sources(flow: LabelFlow, estimates: list[Estimate], outcome: str) -> None:
    """Name the sources whose spread between replicates cannot be measured."""
    lone = np.any([np.isnan(one.freedom[:, 0]) & ~np.isnan(one.share[:, 0]) for one in estimates], axis=0)
    if lone.any():
        warn(
            f"Only one replicate has descendants of {listing(flow.labels.names[flow.sources[lone]])}, so "
            f"{outcome}. Merge rare types with their neighbours."
        )
