"""How the conditions differ from the reference."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sc_sbm._statistics.comparison import Comparison
from sc_sbm._statistics.significance import LEVEL
from sc_sbm.pl._page.context import DOUBTS, LEAST_SHARE, N_REPEATS, Context, Part, percent

_MOST_CONDITIONS, _MOST_DIFFERENCES = 12, 12


def comparison(context: Context, is_asked: bool) -> Part:
    """List the transitions that differ most clearly from the reference's, with their ranges."""
    subject, arms = context.subject, context.subject.arms
    if not (is_asked or arms.replicated) and len(arms.each) > _MOST_CONDITIONS:
        raise ValueError(
            f"There are {len(arms.each)} groups, and no column was found that says which are replicates. "
            "Name it as `condition_key`, or name the `reference` to compare each group with."
        )
    found = Comparison.of(
        subject.model,
        subject.groupby,
        arms.condition_key,
        arms.each[0].name,
        None,
        None,
        N_REPEATS,
        subject.seed,
    )
    attrs, table = found.table.attrs, _with_ranges(context, found).dropna(subset="difference")
    table = table.assign(clear=table["pvalue_adjusted"] < LEVEL).sort_values("pvalue", kind="stable")
    shown = table[table["clear"] | (table[["share", "reference_share"]].max(axis=1) >= LEAST_SHARE)]
    rows = [
        context.type(row["target"]) | row | {"is_tested": not np.isnan(row["pvalue"])}
        for row in shown.head(_MOST_DIFFERENCES).to_dict("records")
    ]
    start, stop = context.time(attrs["t0"]), context.time(attrs["t1"])
    return attrs | {
        "summary": [f"From {start} to {stop}, {_summary(table, attrs['reference'], arms.replicated)}"],
        "rows": rows,
        "reach": np.nanmax(
            [0.01, *(abs(row[end]) for row in rows for end in ("lower", "upper", "least", "most"))]
        ),
        "start": start,
        "stop": stop,
        "level": LEVEL,
    }


def _with_ranges(context: Context, found: Comparison) -> pd.DataFrame:
    """Add how far the readings move each difference. It holds if none takes half of it away."""
    conditions, tables = found.conditions, []
    ranges = context.subject.ranges(conditions.start, conditions.stop)
    for name, groups in zip(conditions.names[1:], conditions.groups[1:], strict=True):
        differences = ranges.shares(groups) - ranges.shares(conditions.groups[0])
        tables.append(
            ranges.summary(differences - differences[0, 0]).drop(columns="share").assign(condition=name)
        )
    table = found.table.merge(pd.concat(tables), "left", on=["condition", "source", "target"])
    difference = table["difference"]
    lost = np.where(difference > 0, -table["least"], table["most"])
    return table.assign(
        least=difference + table["least"], most=difference + table["most"], holds=lost <= difference.abs() / 2
    )


def _summary(table: pd.DataFrame, reference: object, replicated: bool) -> str:
    clear, n_tested = table[table["clear"]], int(table["pvalue"].count())
    untested = f" {len(table) - n_tested} could not be tested." * (n_tested < len(table))
    if not n_tested:
        return f"no transition could be tested against {reference}."
    if clear.empty:
        return f"no transition differs from {reference} beyond chance and the starting mix.{untested}"
    row = clear.sort_values("holds", ascending=False, kind="stable").iloc[0]
    pair = f"{row['source']} → {row['target']} in {row['condition']}"
    shares = f"{percent(row['share'])} against {percent(row['reference_share'])}"
    if row["holds"]:
        n_holding = int(clear["holds"].sum())
        said = (
            f"{n_holding} of {n_tested} transitions differ{'s' * (n_holding == 1)} from {reference} across "
            f"the readings, most clearly {pair}: {shares}."
        )
    else:
        said = (
            f"no difference from {reference} holds across the readings. As fitted, {pair} is {shares}, but "
            f"the difference runs from {percent(row['least'], True)} to {percent(row['most'], True)} points, "
            f"and hinges on {DOUBTS[row['hinges_on']]}."
        )
    return (
        said
        + untested
        + " Without replicates, samples of one condition may differ as much." * (not replicated)
    )
