"""The check against lineage barcodes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sc_sbm._clones.clonal_fates import ClonalFates, brier
from sc_sbm._clones.sisters import FEW_CLONES
from sc_sbm._messages import collected_warnings
from sc_sbm._trust.finding import OK, SKIPPED, WARNING, Finding
from sc_sbm._trust.subject import Subject


def clones(subject: Subject) -> Finding:
    """Check that the fates foretell the cells' later sisters better than one answer for all cells."""
    if subject.clone_key is None:
        return Finding(
            SKIPPED,
            "No lineage barcodes were found, and only they can show that the fates are true.",
            "If there are any, name them as `clone_key`.",
        )
    if len(subject.fates.names) < 2:
        return Finding(
            SKIPPED, "There is only one fate to foretell.", "Name labels with several types at the end."
        )
    with collected_warnings():  # of few clones, which is said below
        times, clone, predicted, observed = ClonalFates.of(
            subject.model, subject.key, subject.clone_key
        ).cells()
    n_clones = pd.Series(clone).groupby(times).nunique()
    if n_clones.max() < FEW_CLONES:
        return Finding(
            SKIPPED,
            f"At no time point do more than {n_clones.max()} clones of {subject.clone_key!r} have later "
            f"sisters, and it takes {FEW_CLONES} to tell a good fit from chance.",
            "`sc_sbm.metrics.clones` gives their scores, as a hint.",
        )
    # Later cells have parted from their sisters, whose fates then say ever less of their own.
    time = n_clones.index[n_clones >= FEW_CLONES][0]
    clone, predicted, observed = (values[times == time] for values in (clone, predicted, observed))

    def by_clone(values: np.ndarray) -> np.ndarray:
        return pd.DataFrame(values).groupby(clone).mean().to_numpy()

    constant = by_clone(observed).mean(axis=0)
    ours, theirs = (by_clone(brier(answer, observed)).mean() for answer in (predicted, constant))
    scores = (
        f"Against the later sisters in {n_clones[time]:,} clones, each counted once, the fates at time "
        f"{time:g} have a Brier score of {ours:.3f}, and the best single answer for all cells {theirs:.3f}."
    )
    if ours < theirs:
        return Finding(OK, f"{scores} Lower is better, so the fates say something of single cells.")
    names = (
        "that a name means the same clone in every sample: clonotypes are often numbered anew in each, as by "
        "Cell Ranger, and must then be matched by their sequences."
    )
    # Another ε only sharpens or softens fates, which helps if they lean the same way as the sisters'.
    leaning = by_clone((predicted - by_clone(predicted).mean(axis=0)) * (observed - constant)).sum(axis=1)
    if leaning.mean() <= 2 * leaning.std() / np.sqrt(len(leaning)):
        return Finding(
            WARNING,
            f"{scores} Lower is better, and the fates say no more of the sisters than chance would.",
            f"Check {names} If the clones are right, the fates of single cells are wrong: name the mature "
            "types as `terminal`, or try an embedding that holds more of what decides fate.",
        )
    return Finding(
        WARNING,
        f"{scores} Lower is better, so the fates of single cells lean the right way, but are too sure.",
        f"Let the clones choose ε with `sc_sbm.tl.select_epsilon(adata, clone_key={subject.clone_key!r})`, "
        f"and name the mature types as `terminal`. Check also {names}",
    )
