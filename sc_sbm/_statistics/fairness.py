"""What two conditions would give if they started from one mix of types, and had as many cells.

The plan blurs, and so pulls each row toward its own condition's shares; the fewer the cells, the more. Either
makes conditions differ that behave alike.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sc_sbm._anndata.cells import at_most
from sc_sbm._flow.fates import shares
from sc_sbm._flow.flow import Flows
from sc_sbm._flow.tables import LabelFlow
from sc_sbm._messages import collected_warnings
from sc_sbm._numerics.balance import balance
from sc_sbm._progress import progress_bar
from sc_sbm._statistics.resampling import Refits

# Raised to this power, a table between types is in effect the plan that mixes them least.
_SHARPNESS = 10
# A condition is thinned on the days when it has this many times the other's cells, in this many draws.
_UNEQUAL, _DRAWS = 1.5, 8
_TRACE = 1e-4

Changes = dict[int, np.ndarray]  # for each group, sources × targets


def levelled(flows: Flows, table: LabelFlow, sides: tuple[list[int], list[int]], seed: int) -> Changes:
    """Return how the shares of two conditions' groups change when both are put on one footing."""
    # A lone row is the last day's shares, whatever the plan.
    if np.count_nonzero(table.sizes.sum(axis=0)) == 1:
        return dict.fromkeys(sides[0] + sides[1], np.zeros((1, len(table.targets))))
    sizes = table.sizes[:, table.sources]
    mixes = [sizes[[table.groups.index(group) for group in side]].sum(axis=0) for side in sides]
    one, other = (mix / max(mix.sum(), 1) for mix in mixes)
    common, changes = np.sqrt(one * other), {}
    for side, opposite in (sides, sides[::-1]):
        for group in progress_bar(side, "Levelling"):
            changes[group] = _thinned(flows, table, group, side, opposite, seed)
            if common.any() and not np.allclose(one, other):
                changes[group] += _remixed(flows, table, group, common / common.sum())
    return changes


def _remixed(flows: Flows, table: LabelFlow, group: int, mix: np.ndarray) -> np.ndarray:
    """Return how a group's shares change with another mix at the start.

    The later days follow the start as if types mixed no more than their shares force them to.
    """
    refits, sizes = Refits(flows, table, group), table.sizes[table.groups.index(group), table.sources]
    factors = np.maximum(mix * sizes.sum() / np.maximum(sizes, 1), _TRACE)
    by_code = np.ones(len(table.labels.names) + 1)
    by_code[table.sources + 1] = factors
    weights = {time: atoms.sizes * by_code[atoms.codes] for time, atoms in refits.atoms.items()}
    for time, descendants in refits.descendants({}):
        atoms = refits.atoms[time]
        kinds = np.unique(np.where(atoms.codes > 0, atoms.codes, -atoms.landmarks), return_inverse=True)[1]
        held = (
            np.bincount(kinds, atoms.sizes) * table.sizes[table.groups.index(group)].sum() / len(atoms.rows)
        )
        joint = np.array([np.bincount(kinds, row) for row in descendants])
        # One more row, for what descends from cells without a label or from none.
        joint = np.maximum(np.r_[joint, [held - joint.sum(axis=0)]], 1e-9)
        plan = balance(_SHARPNESS * np.log(joint / joint.sum(axis=0)), joint.sum(axis=1), held)
        sharp = plan.weights[:, None] * plan.shares
        weights[time] = atoms.sizes * (np.r_[factors, 1] @ sharp / sharp.sum(axis=0))[kinds]
    return np.nan_to_num(shares(refits.counts(weights)) - shares(refits.counts({})))


def _thinned(
    flows: Flows, table: LabelFlow, group: int, side: list[int], opposite: list[int], seed: int
) -> np.ndarray:
    """Return how a group's shares change with as few cells as the groups of the other condition have."""
    study, place, most = flows.model.study, table.groups.index(group), {}
    for time in study.between(flows.model.t0, table.stop).tolist():
        own, theirs = ([n for g in groups if (n := len(study.rows(time, g)))] for groups in (side, opposite))
        if own and theirs and np.median(own) >= _UNEQUAL * np.median(theirs):
            most[time] = int(np.median(theirs))
    counts, rng = [], np.random.default_rng([seed, group])
    for _ in range(-(-_DRAWS // len(side)) if most else 0):
        kept = {time: at_most(study.rows(time, group), n, rng) for time, n in most.items()}
        with collected_warnings():  # They would be of cells that the user never removed.
            counts.append(
                LabelFlow.of(
                    with_cells(flows, group, kept), table.labels.key, table.start, table.stop
                ).counts[0]
            )
    if not counts:
        return np.zeros((len(table.sources), len(table.targets)))
    found, seen = (
        own[table.sources][:, [*table.targets, -1]] for own in (np.sum(counts, axis=0), table.counts[place])
    )
    return np.nan_to_num(shares(found) - shares(seen))


def with_cells(flows: Flows, group: int, cells: Mapping[float, np.ndarray]) -> Flows:
    """Return the flow of one group, as group 0, with other cells on some days."""
    model = flows[group].model
    groups = np.where(np.isin(model.study.times.values, list(cells)), -1, model.study.groups)
    for rows in cells.values():
        groups[rows] = 0
    return Flows(replace(model, study=replace(model.study, groups=groups)))
