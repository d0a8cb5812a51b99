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
        totals += (counts := context.counts(rows))
        types = [context.type(names[at]) | {"share": counts[at] / len(rows)} for at in largest(counts)]
        place = {"name": context.time(time), "tick": context.tick(time), "held_out": time not in model.joints}
        days.append(place | {"n_cells": len(rows), "types": types})
    groups = [
        {"name": str(name), "sizes": [len(model.study.rows(time, group)) for time in times]}
        for group, name in enumerate(() if model.group_names is None else model.group_names)
    ]
    return {
        "days": days,
        "groups": groups,
        "n_cells": sum(len(model.cells(time)) for time in times),
        "types": [context.type(names[at]) for at in largest(totals)],
        "n_types": int(np.count_nonzero(totals)),
    }
