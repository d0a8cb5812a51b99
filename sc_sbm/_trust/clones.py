"""The check against lineage barcodes."""

from __future__ import annotations

import warnings

from sc_sbm._flow.clonal_fates import ClonalFates
from sc_sbm._flow.sisters import FEW_CLONES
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
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of few clones, which is said below
        clonal = ClonalFates.of(subject.model, subject.key, subject.clone_key)
    table = clonal.table()
    if (enough := table[table["n_clones"] >= FEW_CLONES]).empty:
        return Finding(
            SKIPPED,
            f"At no time point do more than {table['n_clones'].max()} clones of {subject.clone_key!r} have "
            f"later sisters, and it takes {FEW_CLONES} to tell a good fit from chance.",
            "`sc_sbm.metrics.clones` gives their scores, as a hint.",
        )
    # Later cells have parted from their sisters, whose fates then say ever less of their own.
    first = enough[enough["time"] == enough["time"].min()].set_index("method")
    brier, (time, n_clones) = first["brier"], first.loc["bridge", ["time", "n_clones"]]
    scores = (
        f"Against the later sisters in {n_clones:,.0f} clones, the fates at time {time:g} have a Brier "
        f"score of {brier['bridge']:.3f}, and the best single answer for all cells "
        f"{brier['constant']:.3f}."
    )
    if brier["bridge"] < brier["constant"]:
        return Finding(OK, f"{scores} Lower is better, so the fates say something of single cells.")
    return Finding(
        WARNING,
        f"{scores} Lower is better, so the fates of single cells are too sure, or wrong.",
        f"Let the clones choose ε with `sc_sbm.tl.select_epsilon(adata, clone_key={subject.clone_key!r})`, "
        "and name the mature types as `terminal`. If neither helps, the embedding does not hold what decides "
        "fate.",
    )
