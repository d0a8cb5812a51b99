"""The fates: their map, and what may be said of them."""

from __future__ import annotations

import numpy as np

from sc_sbm._anndata.embedding import dense
from sc_sbm._flow.fates import shares
from sc_sbm._flow.stored_fates import rebuild_fates
from sc_sbm._trust.leanings import CLEAR_LEANING, leaning_share, terminal_advice
from sc_sbm.pl._page.context import LEAST_SHARE, MOST_TYPES, Context, Part, between, joined, percent
from sc_sbm.pl._page.maps import Map, packed


def fates(context: Context) -> Part:
    """Return the drawn cells' fates, the fates' shares, and how many cells lean to one."""
    subject, model = context.subject, context.subject.model
    names, probabilities, end = subject.fates.names, subject.probabilities, subject.fates.end
    arm = subject.reference
    own = model if arm.name is None else model.part(*arm.groups)
    # The stored fates of a control's cells pool the conditions.
    is_shared = own is not model and model.study.control is not None
    found = dense(rebuild_fates(own, subject.key).probabilities()) if is_shared else probabilities
    earlier = {time: found[own.cells(time)] for time in own.snapshots[own.snapshots < end].tolist()}
    if not (known := [time for time, values in earlier.items() if not np.isnan(values[:, 0]).all()]):
        raise ValueError("No cell before the last day has fates. Check the labels and the growth.")
    means, drawn = np.nanmean(earlier[known[0]], axis=0), probabilities[Map.of(context).rows]
    shown = np.argsort(-means, kind="stable")[:MOST_TYPES]
    part: Part = {
        "fates": [context.type(names[at]) | {"share": float(means[at])} for at in shown],
        "n_fates": len(means),
        "first": context.time(known[0]),
        "where": context.where(arm),
        "end": context.time(end) if len(set(subject.fates.ends.values())) == 1 else "each group's last day",
        "terminal": subject.fates.is_terminal,
        "values": packed(np.where(np.isnan(drawn[:, :1]), 255, 250 * drawn[:, shown]), "u1"),
    }
    if len(names) == 1:
        return part | {"summary": [f"There is only one fate, {names[0]}."], "days": [], "advice": None}
    advice = terminal_advice(subject)
    days = [
        {"name": context.time(sample.time), "leaning": leaning_share(subject, sample)}
        for sample in subject.samples
        if sample.arm.name == arm.name
    ]
    summary = [_outcome(context), _leaning(context, days), *filter(None, [advice])]
    leaning = {"days": days, "clear": CLEAR_LEANING}
    return part | leaning | {"summary": summary, "advice": advice}


def _outcome(context: Context) -> str:
    """Say what the first condition ends as, and what that follows from."""
    subject, sample = context.subject, context.subject.samples[0]
    fates, where = subject.fates, context.where(sample.arm)
    if not fates.is_terminal:
        rows = np.unique(np.concatenate([subject.model.cells(fates.end, g) for g in sample.arm.groups]))
        counted = shares(np.bincount(fates.columns[rows], minlength=len(fates.names) + 1))
        return (
            f"At {context.time(fates.end)}, the cells{where} are {_leading(fates.names, counted[None])}. "
            "These are counts, and no prediction."
        )
    found = np.array([sample.pooled(counts) for counts in (sample.fitted, *sample.others.values())])
    basis = "a step that no snapshot shows" if "terminal" in context.warned else "the types that were counted"
    return (
        f"Across the readings, the cells of {context.time(sample.time)}{where} become "
        f"{_leading(fates.names, found)}. This follows largely from {basis}."
    )


def _leading(names: np.ndarray, found: np.ndarray) -> str:
    """List the largest fates, given their shares as fitted and under any other readings."""
    large = [at for at in np.argsort(-found[0], kind="stable") if found[0, at] >= LEAST_SHARE / 2]
    listed = [f"{names[at]} ({between(found[:, at].min(), found[:, at].max())})" for at in large[:3]]
    return "most often " * (len(large) > 3) + joined(listed)


def _leaning(context: Context, days: list[Part]) -> str:
    subject = context.subject
    where = context.where(subject.samples[0].arm)
    day = next((day for day in days if day["leaning"] > 0.5), None)
    if day is None and subject.priming is None:
        return "Whether single cells lean to a fate is left open, as no genes could be held out to test it."
    if day is None:
        return f"Up to {days[-1]['name']}, most cells{where} have no clear leaning across the readings."
    said = f"{percent(day['leaning'])} of the cells of {day['name']}{where}"
    if "clones" in context.warned:
        return f"The fit gives {said} a clear leaning, but clones do not bear out the fates of single cells."
    return f"Across the readings, {said} lean clearly to one fate."
