"""Checks of the experiment: its days, and how its cells were sampled."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from sc_sbm._model.design import thin_days as thin_inner_days
from sc_sbm._model.diagnostics import long_gap_faults, sampling_faults, thin_day_faults
from sc_sbm._model.model import Model
from sc_sbm._model.sampling import MUCH_CHANCE_FLOW, StateFlow, state_flows
from sc_sbm._progress import progress_bar
from sc_sbm._trust.finding import SKIPPED, Finding, causes, judged
from sc_sbm._trust.subject import Subject

# A sample of this size misses a type of 10% once in twenty-five times.
_FEWEST_CELLS = 30
# At the usual spacing, four time points would lie within such a gap.
_LONG_GAP = 5
# Flow counts if it is this share of the cells beyond three times the mean of what chance moves.
_MUCH_EXCHANGE, _TIMES_CHANCE = 0.05, 3
_CHAIN = "With three time points or more, fit a chain through them."


def same_cells(subject: Subject) -> Finding:
    """Check that the object still has the cells that were fitted."""
    model = subject.model
    with warnings.catch_warnings(record=True, action="always") as changes:
        model.warn_unless_whole(model.t0, model.t1)
    lost = [
        f"adata has no cells{model.of_group(group)} at time {time:g}, where the fit had some."
        for group, course in enumerate(model.courses)
        for time in course.joints
        if not len(model.study.rows(time, group))
    ]
    return judged(
        [*lost, *causes(str(change.message) for change in changes or ())],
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
            if size < _FEWEST_CELLS and time not in described:
                faults.append(
                    f"Time point {time:g}{model.of_group(group)} has only {size} cells, so whole types may "
                    "be missing from it."
                )
    return judged(
        faults,
        "Leave such a day out with `t0`, `t1` and `via`, pool it with another, or sequence more of it.",
        f"Every fitted day has at least {min(fewest):,} cells, and none is thin beside its neighbours.",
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
    return judged(
        causes(sampling_faults(model)),
        "Fit again with `growth_penalty='sampling'`.",
        "Learned growth takes up the chance differences between the days' shares."
        if "growth_penalty" in model.params
        else f"Chance in sampling moves under {MUCH_CHANCE_FLOW:.0%} of the cells between separate types.",
    )


def capture(subject: Subject) -> Finding:
    """Check that cells do not jump between separate types to make up for a change in their shares."""
    model, faults = subject.model, []
    for group in progress_bar(range(len(model.courses)), "Finding states"):
        joints = model.courses[group].joints
        for flow in state_flows(model.part(group), 0):
            if (moved := _jumps(flow)) > _MUCH_EXCHANGE + _TIMES_CHANCE * flow.chance:
                t0, t1 = joints[flow.interval : flow.interval + 2]
                faults.append(
                    f"From {t0:g} to {t1:g}, about {moved:.0%} of the cells{model.of_group(group)} jump "
                    "between separate types, with no cells seen on the way. Unequal capture, growth or death "
                    "could explain that flow."
                )
    return judged(
        faults,
        "Unless such jumps are known to happen, give rates as `growth_key`, or learn them with "
        "`growth_penalty=0.1`. If that changes nothing, lower `epsilon`.",
        "No more cells jump between separate types than chance explains.",
    )


def _jumps(flow: StateFlow) -> float:
    """Return the flow between states that both go on. States that split or merge have none."""
    table = flow.table
    rows, columns = linear_sum_assignment(table, maximize=True)
    goes_on = 2 * table[rows, columns] > np.minimum(table.sum(axis=1)[rows], table.sum(axis=0)[columns])
    lasting = np.ix_(rows[goes_on], columns[goes_on])
    own = flow.moves[rows[goes_on], columns[goes_on]]
    # A jump is twice as long as the move of the cells that stay, or leaves two states that move alike.
    is_long = np.linalg.norm(flow.moves[lasting], axis=2) > 2 * np.linalg.norm(own, axis=1)[:, None]
    aside, parting = (np.linalg.norm(moves - own[:, None], axis=2) for moves in (flow.moves[lasting], own))
    return float(table[lasting][is_long | (aside > 2 * parting)].sum())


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
