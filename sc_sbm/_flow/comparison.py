"""How transitions differ between conditions, as one table for the tool and its plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from sc_sbm._flow.conditions import Conditions
from sc_sbm._flow.estimates import Estimate
from sc_sbm._flow.flow import Flows
from sc_sbm._flow.intervals import (
    describe,
    pair_table,
    present_pairs,
    warn_of_lone_sources,
)
from sc_sbm._flow.resampling import Resampling
from sc_sbm._flow.tables import labelled_flow
from sc_sbm._messages import warn
from sc_sbm._model.model import Model
from sc_sbm._progress import progress_bar


@dataclass(frozen=True)
class Comparison:
    """The table, and each condition's estimate over the `sources` × `targets`; the reference's is first."""

    table: pd.DataFrame
    conditions: Conditions
    estimates: list[Estimate]
    sources: pd.Index
    targets: pd.Index

    @classmethod
    def of(
        cls,
        model: Model,
        groupby: str,
        condition_key: str | None,
        reference: Any,
        t0: Any,
        t1: Any,
        n_repeats: int,
        seed: int,
    ) -> Comparison:
        """Resolve the arguments, follow the cells, and test every transition against the reference's."""
        from scipy.stats import false_discovery_control  # slow to import

        replicated = condition_key is not None
        conditions = Conditions.of(model, condition_key, reference, t0, t1, replicated=replicated)
        flows, span = Flows(model), (conditions.start, conditions.stop)
        flow, resampling = labelled_flow(flows, groupby, *span), Resampling(n_repeats, seed, replicated)
        spans = [dict.fromkeys(groups, span) for groups in conditions.groups]
        estimates = [Estimate.of(flows, flow, own, resampling) for own in progress_bar(spans, "Comparing")]
        base, tables = estimates[0], []
        for name, own, estimate in zip(conditions.names[1:], spans[1:], estimates[1:], strict=True):
            lower, upper, pvalue = estimate.against(base)
            values = {"share": estimate.share, "reference_share": base.share}
            values |= {"difference": estimate.share - base.share, "lower": lower, "upper": upper}
            tables.append(
                pair_table(flow, present_pairs(model, flow, own | spans[0]), **values, pvalue=pvalue)
            )
            tables[-1].insert(0, "condition", name)
        table = pd.concat(tables, ignore_index=True)
        tested = table["pvalue"].dropna()
        table["pvalue_adjusted"] = pd.Series(false_discovery_control(tested.to_numpy()), tested.index)
        describe(table, replicated, *span)
        table.attrs["reference"] = conditions.names.tolist()[0]
        if not replicated:
            warn(
                "Without replicates, the intervals and p-values cover the sampling of cells only: two "
                "samples of one condition may differ as clearly. If some groups are replicates, name the "
                "column of their conditions as `condition_key`."
            )
        warn_of_lone_sources(flow, estimates, "they are not tested")
        names = flow.labels.names
        return cls(table, conditions, estimates, pd.Index(names[flow.sources]), pd.Index(names[flow.targets]))
