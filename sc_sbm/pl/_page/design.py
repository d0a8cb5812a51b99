"""The experiment: its days, groups and types."""

from __future__ import annotations

import numpy as np

from sc_sbm.pl._page.context import Context, Part, largest


def design(context: Context) -> Part:
    """Count the cells of each day, by type and by group."""
    model, names = context.subject.model, context.labels.names
    times, days, totals = model.snapshots.tolist(), [], np.zeros(len(names), dtype=np.int64)
    for time in times:
        rows = model.cells(time)
        totals += (counts := context.labels.counts(rows))
        types = [context.type(names[at]) | {"share": counts[at] / len(rows)} for at in largest(counts)]
        place = {"name": context.time(time), "tick": context.tick(time), "held_out": time not in model.joints}
        days.append(place | {"n_cells": len(rows), "types": types})
    return {
        "days": days,
        "groups": _samples(context),
        "n_cells": sum(len(model.cells(time)) for time in times),
        "types": [context.type(names[at]) for at in largest(totals)],
        "n_types": int(np.count_nonzero(totals)),
    }


def _samples(context: Context) -> list[Part]:
    """Count each day's cells by replicate and condition, or else by group."""
    model, sheet = context.subject.model, context.subject.model.study.sheet
    days = [model.cells(time) for time in model.snapshots]
    if sheet is None:
        return [
            {"name": str(name), "sizes": [int(model.study.in_group(rows, group).sum()) for rows in days]}
            for group, name in enumerate(() if model.group_names is None else model.group_names)
        ]
    conditions, replicates = sheet.conditions, sheet.replicates
    sizes = np.zeros((len(conditions.names), len(replicates.names), len(days)), dtype=np.int64)
    for day, rows in enumerate(days):
        np.add.at(sizes, (conditions.codes[rows], replicates.codes[rows], day), 1)
    return [
        {
            "name": f"{conditions.names[c]}: " * bool(conditions.key) + str(replicates.names[r]),
            "sizes": sizes[c, r],
        }
        for c, r in np.argwhere(sizes.any(axis=2))
    ]
