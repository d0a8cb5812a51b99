"""Checks of what the fit measured about itself."""

from __future__ import annotations

from sc_sbm._anndata.embedding import plain_name
from sc_sbm._anndata.entry import read_result
from sc_sbm._model.diagnostics import independence_faults, intervals, restored
from sc_sbm._model.model import Model
from sc_sbm._model.off_the_data import off_the_data_faults
from sc_sbm._trust.finding import NOTHING_TO_DO, SKIPPED, Finding, causes, judged
from sc_sbm._trust.subject import Subject
from sc_sbm.core._internal import MASS_TOLERANCE, MEAN_TOLERANCE, is_close


def convergence(subject: Subject) -> Finding:
    """Check that each bridge arrives at the cells of its last day."""
    model = _measured(subject)
    faults = [
        f"The bridge{model.of_group(group)} from {t0:g} to {t1:g} did not converge: it misses the later "
        f"day's shares by {own.mass_error:.3f} (limit {MASS_TOLERANCE}) and its means by "
        f"{own.mean_error:.3f} of the spread (limit {MEAN_TOLERANCE})."
        for group, t0, t1, _, own in intervals(model)
        if not is_close(own)
    ]
    return judged(
        faults,
        "Fit again with the default `n_steps` or more, a larger `epsilon`, or fewer `n_components`.",
        "Simulated cells arrive at the observed ones on every fitted day.",
    )


def starved_states(subject: Subject) -> Finding:
    """Check that no separate state, however rare, gets under half of its share."""
    model = _measured(subject)
    if "starved_share" not in subject.entry["diagnostics"]["intervals"]:
        return Finding(
            SKIPPED, "The release that made this fit did not measure it.", "Run sc_sbm.tl.fit_bridge again."
        )
    faults = [
        f"At time {t1:g}, separate states with {own.starved_share:.2%} of the cells{model.of_group(group)} "
        "get less than half of their due in simulated cells."
        for group, _, t1, _, own in intervals(model)
        if own.starved_share
    ]
    return judged(
        faults,
        "Fit again with more `n_components` or `n_steps`, or a larger `epsilon`.",
        "Every separate state, however rare, gets at least half of its share of simulated cells.",
    )


def dependence(subject: Subject) -> Finding:
    """Check that where a cell ends depends on where it starts."""
    return judged(
        independence_faults(_measured(subject)),
        "Read the fates of those cells as the later day's shares, or fit again with a lower `epsilon`.",
        "Where a cell starts says something of where it ends.",
    )


def off_the_data(subject: Subject) -> Finding:
    """Check that simulated cells lie among the observed ones."""
    if plain_name(subject.model.study.embedding.key) == "pca":
        return Finding(
            SKIPPED,
            "This concerns embeddings that are finer than the model, which a PCA is not.",
            NOTHING_TO_DO,
        )
    return judged(
        causes(off_the_data_faults(_measured(subject))),
        "Fit on a PCA, and pass this embedding to the plots as `basis`.",
        "Simulated cells lie about as near to the observed ones as those do to each other.",
    )


def _measured(subject: Subject) -> Model:
    stored = read_result(subject.model.study.adata, subject.key, "diagnostics", "fit_bridge")
    return restored(subject.model, stored)
