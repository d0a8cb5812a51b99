"""Which types become which: with intervals, from day to day, and between conditions."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from sc_sbm._flow.comparison import Comparison
from sc_sbm._flow.conditions import Conditions
from sc_sbm._flow.intervals import Intervals
from sc_sbm._trust.finding import a_few
from sc_sbm._trust.subject import Subject, named_like
from sc_sbm.pl import _sankey
from sc_sbm.pl._page.context import Context, Part, largest, percent

_N_REPEATS = 200
_LEAST_SHARE, _MOST_TARGETS = 0.01, 6
_MOST_DAYS, _MOST_RIBBONS, _MOST_LETTERS = 12, 400, 36
_LEAST_HEIGHT, _HEIGHT_PER_TYPE, _LINE = 360, 24, 13  # pixels
_CONDITION_NAMES = ("condition", "treatment", "genotype")
_MOST_CONDITIONS, _MOST_DIFFERENCES, _LEVEL = 12, 12, 0.05


def transitions(context: Context, condition_key: str | None, reference: Any) -> Part:
    """List each type's main descendants, from the first day with labels to that of the fates.

    Conditions are no replicates of each other, so where there are any, these are the reference's.
    """
    subject, model, groups, where = context.subject, context.subject.model, None, ""
    if len(model.courses) > 1 and (condition_key is not None or model.study.control is not None):
        conditions = Conditions.of(model, condition_key, reference, None, None, replicated=False)
        groups, where = np.asarray(model.group_names)[conditions.groups[0]], f" in {conditions.names[0]}"
    first = context.labelled_times()[0]
    t0, t1 = None if first == model.t0 else first, subject.entry.get("fates", {}).get("t1")
    table = Intervals.of(model, subject.groupby, t0, t1, groups, _N_REPEATS, subject.seed).table
    start, stop = (context.time(table.attrs[end]) for end in ("t0", "t1"))
    spans = subject.flows.spans(t0, t1)
    chosen = spans if groups is None else set(map(model.group, groups)).intersection(spans)
    cells = np.unique(np.concatenate([model.cells(spans[group][0], group) for group in chosen]))
    sizes, names = context.counts(cells), context.labels.names
    sources, moves = [], []
    for at in largest(sizes):
        own = table[table["source"] == names[at]]
        rows = own[own["share"] >= min(_LEAST_SHARE, own["share"].max())].nlargest(_MOST_TARGETS, "share")
        targets = [context.type(row["target"]) | row for row in rows.to_dict("records")]
        if len(own):
            rest = 1 - rows["share"].sum()
            sources.append(context.type(names[at]) | {"n_cells": sizes[at], "targets": targets, "rest": rest})
        clear = (row for row in targets if row["target"] != row["source"] and row["lower"] >= _LEAST_SHARE)
        moves += [(sizes[at] * row["share"], row) for row in clear]
    summary = f"From {start} to {stop}{where}, no type clearly turns into another."
    if moves:
        row = max(moves, key=lambda move: move[0])[1]
        summary = (
            f"The largest clear change of type from {start} to {stop}{where} is {row['source']} → "
            f"{row['target']}: {percent(row['share'])} of its descendants (95% interval "
            f"{percent(row['lower'])} to {percent(row['upper'])})."
        )
    span = {"start": start, "stop": stop, "n_sources": np.count_nonzero(sizes), "n_repeats": _N_REPEATS}
    return {"summary": summary, "sources": sources, "where": where} | span | table.attrs


def sankey(context: Context) -> Part:
    """Lay out the bars and ribbons of `pl.sankey`, in percent of the picture."""
    subject, labels = context.subject, context.labels
    times = a_few(context.labelled_times(), _MOST_DAYS)
    shares = [counts / counts.sum() for counts in (context.counts(subject.model.cells(t)) for t in times)]
    tops, places = [_sankey._tops(own) for own in shares], np.linspace(0, 100, len(times))
    reach = -min(own.min() for own in tops)
    tops, shares = [50 + 50 * own / reach for own in tops], [50 * own / reach for own in shares]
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
    for day, (start, stop) in enumerate(pairwise(times)):
        flows = _sankey._flows(subject.flows, labels, start, stop)
        sent, received = (flows / np.maximum(flows.sum(axis=axis, keepdims=True), 1e-300) for axis in (1, 0))
        leaving, arriving = sent * shares[day][:, None], received * shares[day + 1]
        left, right = tops[day][:, None] + leaving.cumsum(axis=1), tops[day + 1] + arriving.cumsum(axis=0)
        x0, x1, widths = *places[day : day + 2], flows * (np.maximum(sent, received) >= _sankey._LEAST_SHARE)
        for at in zip(*np.unravel_index(largest(widths.ravel(), _MOST_RIBBONS), flows.shape), strict=True):
            upper = _curve(x0, left[at] - leaving[at], x1, right[at] - arriving[at])
            ribbon = {"outline": f"M{upper}L{_curve(x1, right[at], x0, left[at])}Z", "share": sent[at]}
            ribbons.append(context.type(labels.names[at[1]]) | ribbon | {"source": str(labels.names[at[0]])})
    named = {bar["name"] for bar in columns[-1]["bars"] if bar["named"]}
    others = largest(np.sum(shares, axis=0) * [str(name) not in named for name in labels.names])
    return {
        "columns": columns,
        "ribbons": ribbons,
        "height": height,
        "letters": min(max(map(len, named)), _MOST_LETTERS),
        "others": [context.type(name) for name in labels.names[others]],
    }


def _curve(x0: float, y0: float, x1: float, y1: float) -> str:
    middle = (x0 + x1) / 2
    return f"{x0:.2f} {y0:.2f}C{middle:.2f} {y0:.2f} {middle:.2f} {y1:.2f} {x1:.2f} {y1:.2f}"


def find_conditions(subject: Subject, asked: str | None, reference: Any) -> str | None:
    """Check the arguments of the comparison, and return the column that makes replicates of the groups."""
    model = subject.original
    likely = [] if model.group_names is None else named_like(subject.adata.obs.columns, _CONDITION_NAMES)
    for name in likely if asked is None else [asked]:
        try:
            Conditions.of(model, name, reference, None, None, replicated=True)
        except (KeyError, ValueError):
            if asked is not None:
                raise
        else:
            subject.lend(name)
            return name
    if reference is not None:
        Conditions.of(model, None, reference, None, None, replicated=False)
    return None


def comparison(context: Context, condition_key: str | None, reference: Any) -> Part:
    """List the transitions that differ most clearly from the reference's."""
    subject, model = context.subject, context.subject.model
    if condition_key is None and reference is None and len(model.courses) > _MOST_CONDITIONS:
        raise ValueError(
            f"There are {len(model.courses)} groups, and no column was found that says which are replicates. "
            "Name it as `condition_key`, or name the `reference` to compare each group with."
        )
    found = Comparison.of(
        model, subject.groupby, condition_key, reference, None, None, _N_REPEATS, subject.seed
    )
    table = found.table.dropna(subset="pvalue").sort_values("pvalue", kind="stable")
    table = table.assign(clear=table["pvalue_adjusted"] < _LEVEL)
    shown = table[table["clear"] | (table[["share", "reference_share"]].max(axis=1) >= _LEAST_SHARE)]
    rows = [context.type(row["target"]) | row for row in shown.head(_MOST_DIFFERENCES).to_dict("records")]
    attrs, n_clear = found.table.attrs, int(table["clear"].sum())
    summary = f"No transition differs clearly from that in {attrs['reference']}."
    if n_clear:
        summary = (
            f"{n_clear} of {len(table)} transitions differ{'s' * (n_clear == 1)} from {attrs['reference']}, "
            f"most clearly {rows[0]['source']} → {rows[0]['target']} in {rows[0]['condition']}: "
            f"{percent(rows[0]['share'])} against {percent(rows[0]['reference_share'])}."
        ) + " Without replicates, samples of one condition may differ as much." * (condition_key is None)
    return attrs | {
        "summary": summary,
        "rows": rows,
        "reach": max([0.01, *(max(-row["lower"], row["upper"]) for row in rows)]),
        "start": context.time(attrs["t0"]),
        "stop": context.time(attrs["t1"]),
        "level": _LEVEL,
    }
