"""Which types become which: with intervals and ranges, and from day to day."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from sc_sbm._flow.flow import Flows
from sc_sbm._flow.tables import groups_with, one_span
from sc_sbm._statistics.intervals import Intervals
from sc_sbm._trust.finding import a_few
from sc_sbm._trust.ranges import NETTED
from sc_sbm._trust.samples import LEAST_SPREAD, distance
from sc_sbm.pl._page.context import DOUBTS, LEAST_SHARE, N_REPEATS, Context, Part, between, largest, percent
from sc_sbm.pl._ribbons import lay_out

_MOST_TARGETS = 6
# A share holds if no reading moves it further.
_HOLDS = 0.1
_MOST_DAYS, _MOST_RIBBONS, _MOST_LETTERS = 12, 400, 36
_LEAST_HEIGHT, _HEIGHT_PER_TYPE, _LINE = 360, 24, 13  # pixels


def transitions(context: Context) -> Part:
    """List each type's main descendants in the first condition, from the first labels to the fates' day."""
    subject, model = context.subject, context.subject.model
    first = context.labelled_times(model)[0]
    t0, t1 = None if first == model.t0 else first, subject.entry.get("fates", {}).get("t1")
    # A known reference keeps its place even if it ends early; of mere groups, one that lasts is shown.
    reference = model.part(*subject.arms.each[0].groups)
    t0, t1 = one_span(reference if subject.arms.replicated and t0 is t1 is None else model, t0, t1)
    arm = subject.arms.having(groups_with(model, t0, t1))[0]
    named = None if arm.name is None else np.asarray(model.group_names)[arm.groups]
    intervals = Intervals.of(model, subject.groupby, t0, t1, named, N_REPEATS, subject.seed).table
    ranges = subject.ranges(t0, t1).table(arm.groups).drop(columns="share")
    table = intervals.merge(ranges, "left", on=["source", "target"]).dropna(subset="share")
    table["holds"] = np.maximum(table["most"] - table["share"], table["share"] - table["least"]) <= _HOLDS
    sizes, counted = (
        context.labels.counts(np.unique(np.concatenate([model.cells(time, group) for group in arm.groups])))
        for time in (t0, t1)
    )
    names, moves = context.labels.names, []
    sources: list[Part] = []
    counts = dict(zip(names, counted / max(counted.sum(), 1), strict=True))
    for at in largest(sizes):
        own = table[table["source"] == names[at]]
        rows = own[own["most"] >= min(LEAST_SHARE, own["most"].max())].nlargest(_MOST_TARGETS, "most")
        targets = [context.type(row["target"]) | row for row in rows.to_dict("records")]
        targets.sort(key=lambda row: -row["share"])
        is_counts = (
            len(own)
            and distance(own["share"].to_numpy(), own["target"].map(counts).to_numpy()) < LEAST_SPREAD
        )
        rest = {
            "n_cells": sizes[at],
            "is_firm": own["holds"].all(),
            "rest": 1 - rows["share"].sum(),
            "is_counts": is_counts,
        }
        sources.append(context.type(names[at]) | rest | {"targets": targets})
        moves += [
            row | rest for row in targets if row["target"] != row["source"] and row["lower"] >= LEAST_SHARE
        ]
    part = {"start": context.time(t0), "stop": context.time(t1), "where": context.where(arm)}
    return (
        intervals.attrs
        | part
        | {
            "summary": _summary(sorted(moves, key=lambda row: -row["n_cells"] * row["share"]), **part),
            "sources": sources,
            "n_sources": np.count_nonzero(sizes),
            "n_repeats": N_REPEATS,
            "holds": _HOLDS,
            "is_settled": all(row["holds"] for source in sources for row in source["targets"]),
            "readings": [reading.clause for reading in subject.ranges(t0, t1).readings] + [NETTED],
        }
    )


def _summary(moves: list[Part], start: str, stop: str, where: str) -> list[str]:
    """State the largest change of a type whose shares all hold, and the largest change that does not."""
    span = f"From {start} to {stop}{where}"
    firm = [row for row in moves if row["is_firm"] and row["least"] > row["share"] - row["lower"]]
    said = [f"{span}, no change of type stands out from chance{' under every reading' * bool(moves)}."]
    for row in firm[:1]:
        said = [
            f"{span}, the largest change of type that holds across the readings is {row['source']} → "
            f"{row['target']}: {percent(row['share'])} of its descendants (95% interval "
            f"{between(row['lower'], row['upper'])})."
            + f" That is about the share of {row['target']} among all cells at {stop}."
            * bool(row["is_counts"])
        ]
    if loose := [row for row in moves if not row["holds"]]:
        row = loose[0]
        said = said * bool(firm) + [
            f"{span}, {row['source']} → {row['target']} is not settled: it takes "
            f"{between(row['least'], row['most'])} of the descendants ({percent(row['share'])} as fitted), "
            f"and hinges on {DOUBTS[row['hinges_on']]}."
        ]
    return said


def sankey(context: Context) -> Part:
    """Lay out the bars and ribbons of `pl.sankey` for the first condition, in percent of the picture."""
    subject, labels = context.subject, context.labels
    arm = subject.reference
    flows = subject.flows if arm.name is None else Flows(subject.model.part(*arm.groups))
    times = a_few(context.labelled_times(flows.model), _MOST_DAYS)
    tops, shares, laid_out = lay_out(flows, labels, list(times))
    places, scale = np.linspace(0, 100, len(times)), -50 / tops.min()
    tops, shares = 50 + scale * tops, scale * shares
    height = int(np.clip(_HEIGHT_PER_TYPE * max(map(np.count_nonzero, shares)), _LEAST_HEIGHT, 1200))
    columns, ribbons = [], []
    for time, place, top, share in zip(times, places, tops, shares, strict=True):
        bars, free = [], -np.inf
        for at in largest(share, 4 * _MOST_RIBBONS // len(times)):
            middle = (top[at] + share[at] / 2) * height / 100
            bar = {"top": top[at], "height": share[at], "share": share[at] / share.sum()}
            bars.append(context.type(labels.names[at]) | bar | {"named": middle >= free})
            free = middle + _LINE if middle >= free else free
        columns.append({"name": context.time(time), "tick": context.tick(time), "x": place, "bars": bars})
    for own, (x0, x1) in zip(laid_out, pairwise(places), strict=True):
        for ribbon in (own[at] for at in largest(np.array([one.descendants for one in own]), _MOST_RIBBONS)):
            left, right = 50 + scale * ribbon.left, 50 + scale * ribbon.right
            outline = f"M{_curve(x0, left[0], x1, right[0])}L{_curve(x1, right[1], x0, left[1])}Z"
            shape = {"outline": outline, "share": ribbon.share, "source": str(labels.names[ribbon.source])}
            ribbons.append(context.type(labels.names[ribbon.target]) | shape)
    named = {bar["name"] for bar in columns[-1]["bars"] if bar["named"]}
    others = largest(np.sum(shares, axis=0) * [str(name) not in named for name in labels.names])
    return {
        "where": context.where(arm),
        "columns": columns,
        "ribbons": ribbons,
        "height": height,
        "letters": min(max(map(len, named)), _MOST_LETTERS),
        "others": [context.type(name) for name in labels.names[others]],
    }


def _curve(x0: float, y0: float, x1: float, y1: float) -> str:
    middle = (x0 + x1) / 2
    return f"{x0:.2f} {y0:.2f}C{middle:.2f} {y0:.2f} {middle:.2f} {y1:.2f} {x1:.2f} {y1:.2f}"
