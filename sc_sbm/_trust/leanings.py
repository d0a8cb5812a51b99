"""The checks of whether the fates say anything of single cells, and of their end."""

from __future__ import annotations

import numpy as np

from sc_sbm._flow.fates import Fates, shares
from sc_sbm._messages import listing
from sc_sbm._trust.finding import NOTHING_TO_DO, OK, SKIPPED, WARNING, Finding, judged
from sc_sbm._trust.readings import CHAIN, EPSILON
from sc_sbm._trust.samples import FEWEST_CELLS, LEAST_SPREAD, Sample, descendants
from sc_sbm._trust.sensitivity import one_bridge
from sc_sbm._trust.subject import Subject

# Chosen on simulated counts with and without priming.
_PRIMING_LEVEL = 0.01
CLEAR_LEANING = 0.8
_WITH_GROWTH = "Fit with `growth_penalty='states'`, or with a `lineage`."


def alike(subject: Subject) -> Finding:
    """Check that the cells of the first day do not all get the same fates."""
    faults, mend = [], "That is right if they have not chosen yet: ask of a later day. Else lower `epsilon`."
    for sample in _first_days(subject):
        has_one_fate = np.isclose(sample.pooled(sample.fitted).max(), 1)
        if (spread := sample.spread(shares(sample.fitted))) >= LEAST_SPREAD or has_one_fate:
            continue
        faults.append(
            f"The fates of {subject.cells(sample)} hardly differ: they lie {spread:.1%} from their mean. "
            "They are the shares that the types have in the end, and no leaning."
        )
        others = {
            one: sample.spread(shares(counts))
            for one, counts in sample.others.items()
            if one.check != EPSILON
        }
        reading = max(others, key=others.__getitem__, default=None)
        if reading is not None and others[reading] > 2 * LEAST_SPREAD and len(sample.rows) >= FEWEST_CELLS:
            faults[-1] += f" It is {others[reading]:.0%} {reading.clause}, so the fit may have erased more."
            how = one_bridge(subject, sample) if reading.check == CHAIN else _WITH_GROWTH
            mend = f"{how} The check `priming` then tests the differences for noise."
    return judged(faults, mend, "The first cells differ in their fates, where there are several.")


def priming(subject: Subject) -> Finding:
    """Check that where first cells of one type get different fates, genes that were held out agree."""
    if subject.priming is None:
        return Finding(
            SKIPPED,
            "No genes could be held out, so differences within a type may be noise.",
            "Keep the genes in the object, best with their counts as a layer.",
        )
    first = {
        (sample, code): p for (sample, code), p in subject.priming.items() if sample in _first_days(subject)
    }
    if not first:
        return Finding(SKIPPED, "No type of some size has first cells with different fates.", NOTHING_TO_DO)
    faults = [
        f"The fates of {subject.cells(*which)} differ, but no gene clearly agrees with the fates that the "
        f"others give them (adjusted p = {pvalue:.2g}). They show no priming, so leanings may be noise."
        for which, pvalue in first.items()
        if pvalue > _PRIMING_LEVEL
    ]
    return judged(
        faults,
        "Read those cells as a group, and single cells from a later day. Test genes with `counts` in "
        "`sc_sbm.tl.driver_genes`. Only clones can show a priming that expression does not.",
        "Where first cells of one type get different fates, genes that were held out agree with these.",
    )


def supported(subject: Subject, sample: Sample, counts: np.ndarray) -> np.ndarray:
    """Return each cell's fates, or its type's where the differences within that may be noise."""
    fates, pvalues = shares(counts), subject.priming
    for code, cells in sample.types():
        if pvalues is None or pvalues.get((sample, code), 0) > _PRIMING_LEVEL:
            fates[cells] = sample.pooled(counts, cells)
    return fates


def leaning_share(subject: Subject, sample: Sample) -> float:
    """Return the share of the cells that lean clearly to one fate, and that every reading leans to it.

    A fate that nearly all cells take is no leaning, so a cell must also halve its chance of missing it.
    """
    fates, everyone = supported(subject, sample, sample.fitted), sample.pooled(sample.fitted)
    top, rows = np.nan_to_num(fates).argmax(axis=1), np.arange(len(fates))
    leans = fates[rows, top] >= np.maximum(CLEAR_LEANING, (1 + everyone[top]) / 2)
    for counts in sample.others.values():
        leans &= supported(subject, sample, counts)[rows, top] > np.maximum(0.5, sample.pooled(counts)[top])
    return sample.mean(np.where(np.isnan(fates[:, 0]), np.nan, leans))


def tells_cells_apart(subject: Subject, sample: Sample) -> bool:
    """Whether a day's fates differ between cells by more than noise, so that a gene could foretell them."""
    fates = shares(sample.fitted) if subject.priming is None else supported(subject, sample, sample.fitted)
    return sample.spread(fates) >= LEAST_SPREAD


def terminal(subject: Subject) -> Finding:
    """Check that the step beyond the last day does not decide most of a type's terminal fates."""
    fates = subject.fates
    if not fates.is_terminal:
        return Finding(
            OK, terminal_advice(subject) or "No progenitor of the first day was found among the fates."
        )
    plain = Fates(subject.flows, subject.groupby, None, fates.end)
    is_open, left = ~np.isin(plain.names, fates.names), []
    for sample in _first_days(subject):
        (counts,) = descendants(plain, subject.flows, [sample])
        for code, cells in sample.types():
            if code < 0 or fates.labels.names[code] not in fates.names:
                total = sample.weights[cells] @ counts[cells]
                left.append((total[np.r_[is_open, True]].sum() / total.sum(), subject.cells(sample, code)))
    share, cells_left = max(left, default=(0.0, "the first cells"))
    detail = f"{share:.0%} of the descendants of {cells_left} are in no terminal type by time {fates.end:g}"
    if share <= 0.5:
        return Finding(OK, f"{detail}, and no other type leaves more (limit 50%).")
    return Finding(
        WARNING,
        f"{detail}. So the terminal step, which no snapshot shows, decides most of their fates.",
        "Sample a later day. Until then, add the unfinished types to `terminal`, or leave it out, to read "
        "only what was seen.",
    )


def terminal_advice(subject: Subject) -> str | None:
    """Suggest `terminal` if types that found others, and so lose their share, are among the fates."""
    fates, sample = subject.fates, subject.samples[0]
    if fates.is_terminal or subject.clustered:
        return None
    rows, names = subject.model.study.rows, fates.labels.names
    first = np.concatenate([fates.columns[rows(sample.time, group)] for group in sample.arm.groups])
    before = np.bincount(first, minlength=len(fates.names) + 1)[:-1] / len(first)
    after = sample.pooled(sample.fitted)
    # As in the reading with growth, a type that rises over tenfold is new.
    sent = np.array(
        [sample.weights @ (sample.fitted * (sample.codes == code)[:, None]) for code in range(len(names))]
    )
    founders = np.isin(fates.names, names[sent.argmax(axis=0)[:-1][10 * before < after]])
    if not (left := founders & (after < before)).any() or after[left].sum() < LEAST_SPREAD:
        return None
    return (
        f"At time {fates.end:g}, {after[left].sum():.0%} of the cells{sample.arm.where} are still "
        f"{listing(fates.names[left])}, which counts as a fate. To ask what they will become, name the "
        "mature types as `terminal` in `sc_sbm.tl.fate_probabilities`."
    )


def _first_days(subject: Subject) -> list[Sample]:
    return list({sample.arm.name: sample for sample in reversed(subject.samples)}.values())[::-1]
