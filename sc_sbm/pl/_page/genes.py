"""The genes that foretell each fate, and the course of the best."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.genes import Expression
from sc_sbm._genes.drivers import driver_table
from sc_sbm._genes.trends import trend_table
from sc_sbm._messages import warn
from sc_sbm.pl._page.context import Context, Part, joined, largest

_CELLS, _GENES_PER_FATE, _TRACED_FATES, _N_TIMES = 50_000, 6, 6, 33


def genes(context: Context, expression: Expression | None) -> Part:
    """Rank the genes of every fate, and follow the best gene of the largest fates toward each of those."""
    if expression is None:
        raise ValueError("The object holds no gene expression.")
    subject, model, rng = context.subject, context.subject.model, np.random.default_rng(context.subject.seed)
    known = np.flatnonzero(~np.isnan(subject.probabilities[:, 0]))
    cells = at_most(known, _CELLS, rng)
    sizes, names = subject.probabilities[cells].sum(axis=0), subject.fates.names
    table = driver_table(model, subject.key, expression, names[largest(sizes)], None, cells, None)
    best = table[table["correlation"] > 0].groupby("fate", sort=False).head(_GENES_PER_FATE)
    cards: dict[object, Part] = {
        fate: context.type(fate) | {"genes": own.to_dict("records")}
        for fate, own in best.groupby("fate", sort=False)
    }
    if not cards:
        raise ValueError("No gene rises with the probability of any fate.")
    traced = [name for name in names[np.argsort(-sizes, kind="stable")] if name in cards][:_TRACED_FATES]
    leading = {fate: cards[fate]["genes"][0]["gene"] for fate in traced}
    try:
        trends = trend_table(model, subject.key, expression, list(leading.values()), traced, _N_TIMES, rng)
    except ValueError as error:
        warn(f"There are no trends. {error}")
    else:
        for fate, gene in leading.items():
            cards[fate]["trend"] = _trend(context, trends[trends["gene"] == gene], fate)
    pairs = [f"{gene} ({fate})" for fate, gene in list(leading.items())[:3]]
    return {
        "summary": f"The genes that best foretell {'the largest fates' if len(cards) > 3 else 'a fate'} are "
        f"{joined(pairs)}.",
        "cards": [*(cards[fate] for fate in traced), *(cards[fate] for fate in cards if fate not in traced)],
        "sampled": len(cells) if len(cells) < len(known) else None,
    }


def _trend(context: Context, table: pd.DataFrame, fate: object) -> Part:
    """Lay out one gene's mean toward each fate, and its band toward `fate`, in percent of the picture."""
    own = table[table["fate"] == fate]
    low, high = min(table["mean"].min(), own["lower"].min()), max(table["mean"].max(), own["upper"].max())
    first, last = table["time"].min(), table["time"].max()

    def points(rows: pd.DataFrame, column: str) -> str:
        x, y = (rows["time"] - first) / (last - first), (high - rows[column]) / (high - low or 1.0)
        return " ".join(f"{100 * a:.1f},{100 * b:.1f}" for a, b in zip(x, y, strict=True))

    lines = [
        context.type(name) | {"points": points(rows, "mean"), "own": name == fate}
        for name, rows in table.groupby("fate", sort=False)
    ]
    return {
        "lines": sorted(lines, key=lambda line: line["own"]),
        "band": f"{points(own, 'upper')} {points(own[::-1], 'lower')}",
        "low": low,
        "high": high,
        "first": context.time(first),
        "last": context.time(last),
    }
