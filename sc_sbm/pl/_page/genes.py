"""The genes that foretell each fate, and the course of the best."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.genes import Expression
from sc_sbm._flow.fates import shares
from sc_sbm._genes.drivers import driver_table
from sc_sbm._genes.trends import trend_table
from sc_sbm._messages import warn
from sc_sbm._statistics.significance import LEVEL
from sc_sbm._trust.leanings import tells_cells_apart
from sc_sbm._trust.samples import Sample
from sc_sbm.pl._page.context import Context, Part, joined, largest

_CELLS, _GENES_PER_FATE, _TRACED_FATES = 50_000, 6, 6
# Enough for a small picture. At the defaults of `tl.gene_trends`, trends take most of a report's time.
_N_TIMES, _N_PATHS = 17, 300
# A gene under this explains less than 4% of how the fates differ.
_LEAST_CORRELATION = 0.2


def genes(context: Context, expression: Expression | None) -> Part:
    """Rank the genes of every fate, and follow the best gene of the largest fates toward each of those."""
    if expression is None:
        raise ValueError("The object holds no gene expression.")
    subject, model, rng = context.subject, context.subject.model, np.random.default_rng(context.subject.seed)
    telling = [sample for sample in subject.samples if tells_cells_apart(subject, sample)]
    if not telling:
        raise ValueError("The cells' fates hardly differ, or may be noise, so no gene can foretell them.")
    mute = sorted({sample.time for sample in subject.samples}.difference(sample.time for sample in telling))
    known = np.flatnonzero(~np.isnan(subject.probabilities[:, 0]) & ~np.isin(model.study.times.values, mute))
    cells = at_most(known, _CELLS, rng)
    sizes, names = subject.probabilities[cells].sum(axis=0), subject.fates.names
    table = driver_table(model, subject.key, expression, names[largest(sizes)], None, cells, None)
    best = table[(table["correlation"] >= _LEAST_CORRELATION) & (table["pvalue_adjusted"] < LEVEL)]
    best = best.groupby("fate", sort=False).head(_GENES_PER_FATE)
    cards: dict[object, Part] = {
        fate: context.type(fate) | {"genes": own.to_dict("records")}
        for fate, own in best.groupby("fate", sort=False)
    }
    if not cards:
        raise ValueError("No gene rises clearly with the probability of any fate.")
    traced = [name for name in names[np.argsort(-sizes, kind="stable")] if name in cards][:_TRACED_FATES]
    leading = {fate: cards[fate]["genes"][0]["gene"] for fate in traced}
    try:
        trends = trend_table(
            model, subject.key, expression, list(leading.values()), traced, _N_TIMES, rng, n_paths=_N_PATHS
        )
    except ValueError as error:
        warn(f"There are no trends. {error}")
    else:
        for fate, gene in leading.items():
            cards[fate]["trend"] = _trend(context, trends[trends["gene"] == gene], fate)
    firm = [
        f"{gene} ({fate}, r = {cards[fate]['genes'][0]['correlation']:.2f})"
        for fate, gene in leading.items()
        if _holds(expression, gene, list(names).index(fate), telling)
    ]
    summary = f"The gene{'s that best foretell' if len(firm) > 1 else ' that best foretells'} a fate"
    days = joined(list(map(context.time, mute)))
    left_out = f"The cells of {days} are left out, as their fates show no priming. "
    return {
        "summary": [f"{summary} across the readings: {joined(firm[:3])}."] * bool(firm),
        "left_out": left_out * bool(mute),
        "least": _LEAST_CORRELATION,
        "cards": [*(cards[fate] for fate in traced), *(cards[fate] for fate in cards if fate not in traced)],
        "sampled": len(cells) if len(cells) < len(known) else None,
    }


def _holds(expression: Expression, gene: str, fate: int, samples: list[Sample]) -> bool:
    """Whether a gene rises with a fate under every reading."""
    column, parts = np.flatnonzero(np.asarray(expression.genes.all) == gene)[:1], []
    clauses = {reading.clause for sample in samples for reading in sample.others}
    for sample in samples:
        rows, places = np.unique(sample.rows, return_inverse=True)
        # One bridge from the day before the last is the fit itself.
        own = {reading.clause: counts for reading, counts in sample.others.items()}
        fates = {clause: shares(own.get(clause, sample.fitted))[:, fate] for clause in clauses}
        table = pd.DataFrame(fates).assign(gene=expression.read(rows, column)[places, 0])
        centred = table - table.groupby(sample.groups).transform("mean")
        parts.append(centred.mul(np.sqrt(sample.weights), axis=0))
    return not (pd.concat(parts).corr()["gene"] < _LEAST_CORRELATION).any()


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
