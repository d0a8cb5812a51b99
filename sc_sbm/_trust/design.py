"""Checks of the experiment: its days, and how its cells were sampled."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sc_sbm._design.design import thin_days as thin_inner_days
from sc_sbm._messages import collected_warnings
from sc_sbm._model.chance import MUCH_CHANCE_FLOW
from sc_sbm._model.diagnostics import long_gap_faults, sampling_faults, thin_day_faults
from sc_sbm._model.growth import learns_growth
from sc_sbm._model.model import Model
from sc_sbm._statistics.conditions import replicates_at
from sc_sbm._trust.finding import OK, SKIPPED, Finding, causes, judged
from sc_sbm._trust.samples import FEWEST_CELLS
from sc_sbm._trust.subject import Subject

# At the usual spacing, four time points would lie within such a gap.
_LONG_GAP = 5
_CHAIN = "With three time points or more, fit a chain through them."


def same_cells(subject: Subject) -> Finding:
    """Check that the object still has the cells that were fitted."""
    model = subject.model
    with collected_warnings() as changes:
        model.warn_unless_whole(model.t0, model.t1)
    lost = [
        f"adata has no cells{model.of_group(group)} at time {time:g}, where the fit had some."
        for group, course in enumerate(model.courses)
        for time in course.joints
        if not len(model.study.rows(time, group))
    ]
    return judged(
        [*lost, *causes(changes)],
        "Use the whole object, or run sc_sbm.tl.fit_bridge again.",
        "The object has the cells that were fitted.",
    )


def thin_days(subject: Subject) -> Finding:
    """Check that no fitted day has few cells, in all or beside its neighbours."""
    model, faults, fewest = subject.model, list(thin_day_faults(subject.model)), []
    for group, course in enumerate(model.courses):
        described = dict(thin_inner_days(model.study, course.joints, group))
        for time in course.joints:
            fewest.append(size := len(model.cells(time, group)))
            if size < FEWEST_CELLS and time not in described:
                faults.append(
                    f"Time point {time:g}{model.of_group(group)} has only {size} cells, so whole types may "
                    "be missing from it."
                )
    return judged(
        faults,
        "Leave such a day out with `t0`, `t1` and `via`, pool it with another, or sequence more of it.",
        f"Every fitted day has at least {min(fewest):,} cells, and none is thin beside its neighbours.",
    )


def replicates(subject: Subject) -> Finding:
    """Say what design was read, and check that the replicate can be the unit on every day."""
    model, arms = subject.model, subject.arms
    if not arms.replicated:
        return Finding(
            SKIPPED,
            arms.description,
            "If there are animals, wells or donors, name their column as `replicate_key` in the fit.",
        )
    faults = []
    for arm in arms.each:
        lone = []
        for time in np.unique(np.concatenate([model.courses[group].joints for group in arm.groups])):
            having = [group for group in arm.groups if time in model.courses[group].joints]
            seen = {int(code) for group in having for code in replicates_at(model, arms.sheet, group, time)}
            is_start = model.study.control is not None and time < model.study.control.until[having].min()
            lone += [f"{time:g}"] * (len(seen) < 2 and not is_start)
        if lone:
            faults.append(f"There is only one replicate{arm.where} at time {', '.join(lone)}.")
    return judged(
        faults,
        "How replicates differ cannot be measured there. Add one, or choose other days with `t0` and `t1`.",
        arms.description,
    )


def long_gaps(subject: Subject) -> Finding:
    """Check that no interval is many times as long as the others."""
    model = subject.model
    if all(len(course.bridges) < 2 for course in model.courses):
        return Finding(SKIPPED, "There is one interval, and no other to measure it by.", _CHAIN)
    return judged(
        causes(long_gap_faults(model)) or _gap_faults(model),
        "Sample a time point within the gap, or fit it on its own. Keep `epsilon='auto'`, and trust the "
        "gap's ends over its middle.",
        f"No interval is over {_LONG_GAP} times as long as the others.",
    )


def sampling(subject: Subject) -> Finding:
    """Check that chance in sampling does not add up to transitions along a chain."""
    model = subject.model
    if all(len(course.bridges) < 2 for course in model.courses):
        return Finding(SKIPPED, "There is one interval, so chance cannot add up along a chain.", _CHAIN)
    if learns_growth(model.params):
        return Finding(OK, "Learned growth takes up chance differences between the days' shares.")
    return judged(
        causes(sampling_faults(model)),
        "Fit again with `growth_penalty='states'`.",
        f"Chance in sampling moves under {MUCH_CHANCE_FLOW:.0%} of the cells between separate types.",
    )


def _gap_faults(model: Model) -> Iterator[str]:
    for group, course in enumerate(model.courses):
        lengths = np.diff(course.joints)
        for index, length in enumerate(lengths if len(lengths) > 1 else ()):
            if (ratio := length / np.median(np.delete(lengths, index))) > _LONG_GAP:
                yield (
                    f"The interval{model.of_group(group)} from {course.joints[index]:g} to "
                    f"{course.joints[index + 1]:g} is {ratio:.0f} times as long as the others. Detours and "
                    "passing states within it are not seen."
                )
