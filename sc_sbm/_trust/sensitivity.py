"""How far the fates move with ε, with growth, and with the sample of cells.

The flow follows from the cells, ε and growth, so each variant is balanced anew and none is trained.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sc_sbm._anndata.cells import at_most
from sc_sbm._flow.fates import Fates, shares
from sc_sbm._flow.flow import Flow, Flows
from sc_sbm._model.trials import Trials
from sc_sbm._numerics.balance import balance
from sc_sbm._numerics.landmarks import cost_logits
from sc_sbm._numerics.runtime import one_thread
from sc_sbm._progress import progress_bar
from sc_sbm._trust.finding import OK, SKIPPED, WARNING, Finding, a_few
from sc_sbm._trust.subject import Subject

# Beyond this, a cell that is called three to one for a fate may as well be a toss-up.
MUCH_MOVEMENT = 0.25
_EPSILON_FACTOR = 3
_GROWTH_PENALTY = 0.3
_N_RESAMPLES, _MOST_GROUPS, _COMPARED_CELLS = 3, 4, 2000

# Given a group's flow, yield the name and the flows of each variant; those of one name are averaged.
Variants = Callable[[Flow], Iterable[tuple[str, Flows]]]


def epsilon(subject: Subject) -> Finding:
    """Check the fates at a larger and a smaller ε, and at the noise's own if that lies further off."""
    model, factors = subject.model, {"larger": _EPSILON_FACTOR, "smaller": 1 / _EPSILON_FACTOR}
    factors = {f"With ε {_EPSILON_FACTOR} times {name}": factor for name, factor in factors.items()}
    if not model.params.get("epsilon_auto"):
        auto = Trials(model, subject.seed).auto
        if not 1 / _EPSILON_FACTOR <= (factor := auto / model.params["epsilon"]) <= _EPSILON_FACTOR:
            factors[f"At the ε that the noise calls for ({auto:.3g})"] = factor

    return _judged(
        subject,
        lambda flow: ((name, _at_epsilon(flow, factor)) for name, factor in factors.items()),
        "Read which fate a cell leans to, and not how sure it is. Keep `epsilon='auto'`, or let clones "
        "choose it with `sc_sbm.tl.select_epsilon`.",
    )


def growth(subject: Subject) -> Finding:
    """Check the fates where growth, beyond any that the fit has, may explain changes in the shares."""
    name = f"If {'further ' * (subject.model.log_growth is not None)}growth may explain changing shares"
    return _judged(
        subject,
        lambda flow: [(name, _on_the_same_cells(flow, log_growth=_relaxed_growth(flow)))],
        "Snapshots cannot tell growth from transition. Give measured rates as `growth_key`, or fit with "
        f"`growth_penalty={_GROWTH_PENALTY}` too and report what holds in both.",
    )


def resampling(subject: Subject) -> Finding:
    """Check the fates on cells drawn with replacement."""
    seeds = range(subject.seed + 1, subject.seed + 1 + _N_RESAMPLES)
    return _judged(
        subject,
        lambda flow: (("On resampled cells", Flows(flow.model, seed=seed, resample=True)) for seed in seeds),
        "Read groups of cells with `sc_sbm.tl.transition_intervals`, and not single cells. Fewer, broader "
        "types or more cells steady the fates.",
    )


def _judged(subject: Subject, variants: Variants, mend: str) -> Finding:
    if len(subject.fates.names) < 2:
        return Finding(
            SKIPPED,
            "There is only one fate, so it cannot move.",
            "Name labels with several types at the end.",
        )
    groups = a_few(list(subject.fates.ends), _MOST_GROUPS)
    table = pd.DataFrame(
        [row for group in progress_bar(groups, "Varying fates") for row in _moves(subject, group, variants)],
        columns=["variant", "time", "moved"],
    ).dropna()
    if table.empty:
        return Finding(SKIPPED, "No cell before the last day has fates.", "Check the labels and the growth.")
    means = table.groupby(["variant", "time"])["moved"].mean()
    (variant, time), moved = means.idxmax(), means.max()
    some = f" in {len(groups)} of the groups" * (len(groups) < len(subject.fates.ends))
    detail = (
        f"{variant}, {moved:.0%} of a cell's descendants get another fate, on average at time {time:g}"
        f"{some}, where it is most (limit {MUCH_MOVEMENT:.0%})."
    )
    return Finding(WARNING, detail, mend) if moved > MUCH_MOVEMENT else Finding(OK, detail)


def _moves(subject: Subject, group: int, variants: Variants) -> Iterator[tuple[str, float, float]]:
    """Yield the mean total variation of the fates, for each variant and fitted day of a group."""
    fates, flow, rng = subject.fates, subject.flows[group], np.random.default_rng(subject.seed)
    end, joints = fates.ends[group], flow.course.joints
    cells = {t: at_most(flow.model.cells(t), _COMPARED_CELLS, rng) for t in joints[joints < end].tolist()}
    before = {time: shares(fates.in_group(group, rows, time)) for time, rows in cells.items()}
    terminal = fates.names if fates.is_terminal else None
    for name, flows in variants(flow) if cells else ():
        varied = Fates(flows, subject.groupby, None, end, terminal=terminal, order=fates.names)
        for time, rows in cells.items():
            with one_thread():
                moved = np.abs(shares(varied.in_group(0, rows, time)) - before[time]).sum(axis=1) / 2
            yield name, time, pd.Series(moved).mean()


def _on_the_same_cells(flow: Flow, **changes: Any) -> Flows:
    """Return the flow of a changed model, on the landmarks that were found already."""
    flows = Flows(replace(flow.model, **changes))
    flows[0]._days = flow._days
    return flows


def _at_epsilon(flow: Flow, factor: float) -> Flows:
    """Return the flow at a multiple of ε. The bridges' mixtures are then a first guess, and no more."""
    bridges = tuple(map(copy, flow.course.bridges))
    for bridge in bridges:
        bridge._potential = replace(bridge._potential, epsilon=factor * bridge.epsilon)
    return _on_the_same_cells(flow, courses=(replace(flow.course, bridges=bridges),))


def _relaxed_growth(flow: Flow) -> np.ndarray:
    """Return each cell's log growth, with that of its landmark as `growth_penalty` would learn it."""
    known = flow.model.log_growth
    logs = np.full(len(flow.model.study.groups), np.nan) if known is None else known.copy()
    for bridge, (start, stop) in zip(flow.course.bridges, pairwise(flow.course.joints.tolist()), strict=True):
        (step,) = flow.steps(start, stop)
        source, mass = step.source, step.source.weights * step.growth
        spread = np.concatenate([source.x, step.target.x]).var(axis=0, dtype=np.float64).sum()
        logits, penalty = cost_logits(source.x, step.centers, bridge.epsilon), _GROWTH_PENALTY * spread
        with one_thread():
            plan = balance(logits, mass, step.target.sizes, row_penalty=penalty / bridge.epsilon)
        now, then = (np.bincount(source.labels[source.sample], w / w.sum()) for w in (plan.weights, mass))
        learned = np.log((now + 1e-12) / (then + 1e-12))[source.labels] / (stop - start)
        logs[source.rows] = learned + (0 if known is None else known[source.rows])
    return logs
