"""How transitions differ between conditions, as one table for the tool and its plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sc_sbm._flow.flow import Flows
from sc_sbm._flow.tables import labelled_flow
from sc_sbm._messages import listing, warn
from sc_sbm._model.model import Model
from sc_sbm._progress import progress_bar
from sc_sbm._statistics.conditions import Conditions
from sc_sbm._statistics.estimates import Difference, Estimate
from sc_sbm._statistics.fairness import levelled
from sc_sbm._statistics.intervals import describe, pair_table, present_pairs, warn_of_lone_replicates
from sc_sbm._statistics.significance import LEVEL, adjusted

# On simulated types that touch, the correction for the starting mix falls short by up to a fifth.
_ALLOWANCE = 1.5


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
        conditions, flows = Conditions.of(model, condition_key, reference, t0, t1), Flows(model)
        flow = labelled_flow(flows, groupby, conditions.start, conditions.stop)
        sheet, of_base = conditions.sheet if conditions.replicated else None, conditions.groups[0]
        base, *others = estimates = [
            Estimate.of(flows, flow, groups, sheet, n_repeats, seed)
            for groups in progress_bar(conditions.groups, "Comparing")
        ]
        tables = []
        for name, groups, estimate in zip(conditions.names[1:], conditions.groups[1:], others, strict=True):
            changes = levelled(flows, flow, (groups, of_base), seed)
            seen, fair, beyond = (
                estimate.moved(changes, factor).against(base.moved(changes, factor))
                for factor in (0, 1, _ALLOWANCE)
            )
            if len(seen.unpaired):
                warn(
                    f"The test of {str(name)!r} is paired, and leaves out the replicates that lack one of "
                    f"the two conditions: {listing(conditions.sheet.replicates.names[seen.unpaired])}."
                )
            values = {"share": estimate.share, "reference_share": base.share} | _both_ways(seen, beyond)
            values |= {"fair_difference": fair.value, "as_seen": seen.pvalue}
            tables.append(pair_table(flow, present_pairs(model, flow, groups + of_base), **values))
            tables[-1].insert(0, "condition", name)
        table = pd.concat(tables, ignore_index=True)
        table.insert(table.shape[1] - 2, "pvalue_adjusted", adjusted(table["pvalue"]))
        _warn_of_unfair(table, adjusted(table.pop("as_seen")))
        describe(table, conditions.replicated, flow)
        table.attrs["reference"] = conditions.names.tolist()[0]
        if not conditions.replicated:
            warn(
                "Without replicates, the intervals and p-values cover the sampling of cells only: two "
                "samples of one condition may differ as clearly. If there are several animals, wells or "
                "donors, fit with their column as `replicate_key`, and that of the conditions as `group_key`."
            )
        warn_of_lone_replicates(flow, estimates, "they are not tested")
        names = flow.labels.names
        return cls(table, conditions, estimates, pd.Index(names[flow.sources]), pd.Index(names[flow.targets]))


def _both_ways(seen: Difference, other: Difference) -> dict[str, np.ndarray]:
    """Let a difference count only if it holds at both ends of its correction, and so anywhere between."""
    pvalue = np.maximum(seen.pvalue, other.pvalue)
    return {
        "difference": seen.value,
        "lower": np.minimum(seen.lower, other.lower),
        "upper": np.maximum(seen.upper, other.upper),
        "pvalue": np.where((seen.value * other.value < 0) & ~np.isnan(pvalue), 1.0, pvalue),
    }


def _warn_of_unfair(table: pd.DataFrame, as_seen: pd.Series) -> None:
    """Name the differences that would have been discoveries, and are mostly gone on one footing."""
    shrinks = table["fair_difference"] / table["difference"] < 1 / 2
    if len(lost := table[(as_seen < LEVEL) & (table["pvalue_adjusted"] >= LEVEL) & shrinks]):
        pairs = dict.fromkeys(f"{row.source} → {row.target}" for row in lost.itertuples())
        warn(
            "The conditions start from different mixes of types, or have different numbers of cells, and "
            f"that alone can explain the differences in {listing(pairs, 6)}. Their p-values allow for it: "
            "see the column 'fair_difference'."
        )
