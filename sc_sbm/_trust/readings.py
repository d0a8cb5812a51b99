"""Other readings of the same snapshots: the flow, solved again under one other assumption at a time.

The flow follows from the cells, ε and growth, so nothing is trained. `tl.sensitivity`, the checks and the
page all take their readings from here.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from sc_sbm._anndata.cells import Labels
from sc_sbm._flow.flow import Flow, Flows
from sc_sbm._model.learning import STATES, Snapshot, learn_growth
from sc_sbm._numerics.clusters import membership
from sc_sbm._numerics.runtime import one_thread
from sc_sbm._statistics.trials import Trials

EPSILON, CAPTURE, GROWTH, CHAIN = "epsilon", "capture", "growth", "chain"
_EPSILON_FACTOR = 3
# Growth explains no more than this in one interval, so that a few mislabelled cells do not found their type.
_MOST_GROWTH = 10
_STATE_CELLS = 4000


@dataclass(frozen=True, eq=False)
class Reading:
    """The `check` that judges it, the `clause` that says what is assumed, and the flows that follow.

    One that `blurs` mixes small types with their neighbours whether the fit is right or not.
    """

    check: str
    clause: str
    flows: Flows
    blurs: bool = False

    @property
    def assumption(self) -> str:
        """What is put in doubt. Snapshots cannot tell capture from growth."""
        return GROWTH if self.check == CAPTURE else self.check


class Readings:
    """The readings of a fit's flows, for one column of types. Each is solved when it is first asked."""

    def __init__(self, flows: Flows, labels: Labels, *, are_types: bool = True) -> None:
        self.flows, self.labels, self._are_types = flows, labels, are_types
        self._bridged: dict[tuple[float, float], Reading] = {}

    def between(self, start: float, stop: float, groups: Iterable[int]) -> list[Reading]:
        """Return the readings that bear on some groups over a span."""
        joints = np.concatenate([self.flows.model.courses[group].joints for group in groups])
        if not ((start < joints) & (joints < stop)).any():
            return self.general
        if (start, stop) not in self._bridged:
            flows = _Again(self.flows, partial(_one_bridge, start=start, stop=stop))
            self._bridged[start, stop] = Reading(CHAIN, "by one bridge instead of the chain", flows)
        return [*self.general, self._bridged[start, stop]]

    @cached_property
    def general(self) -> list[Reading]:
        """The readings that bear on every span."""
        model, factors = self.flows.model, {"larger": _EPSILON_FACTOR, "smaller": 1 / _EPSILON_FACTOR}
        factors = {f"with ε {_EPSILON_FACTOR} times {name}": factor for name, factor in factors.items()}
        if not model.params.get("epsilon_auto"):
            auto = Trials(model, 0).auto
            if not 1 / _EPSILON_FACTOR <= (factor := auto / model.params["epsilon"]) <= _EPSILON_FACTOR:
                factors[f"at the ε that the noise calls for ({auto:.3g})"] = factor
        readings = [
            Reading(EPSILON, clause, _Again(self.flows, partial(Flow.again, epsilon=factor)), factor > 1)
            for clause, factor in factors.items()
        ]
        if "growth_key" in model.params:
            return readings
        if model.params.get("growth_penalty") != STATES and not model.lineage.is_stated:
            flows = _Again(self.flows, _growing_by_state)
            readings.append(Reading(CAPTURE, "if separate states grow or are captured unequally", flows))
        if self._are_types:
            flows = _Again(self.flows, partial(_growing_by_type, labels=self.labels))
            readings.append(Reading(GROWTH, "if the types' shares change by growth or capture", flows))
        return readings


class _Again(Flows):
    """Each group's flow, as `solve` makes it of the fit's own."""

    def __init__(self, fitted: Flows, solve: Callable[[Flow], Flow]) -> None:
        super().__init__(fitted.model)
        self._fitted, self._solve = fitted, solve
        self._solved: dict[int, Flow] = {}

    def __getitem__(self, group: int) -> Flow:
        if group not in self._solved:
            self._solved[group] = self._solve(self._fitted[group])
        return self._solved[group]

    def release(self, group: int) -> None:
        self._fitted.release(group)
        if len(self.model.courses) > 1:  # Each reading takes as much memory as the fit's flow.
            self._solved.pop(group, None)


def _one_bridge(flow: Flow, start: float, stop: float) -> Flow:
    joints = flow.course.joints
    start, stop = max(start, joints[0]), min(stop, joints[-1])
    if not (flow.has(start) and flow.has(stop) and ((start < joints) & (joints < stop)).any()):
        return flow
    return flow.bridged(start, stop)


def _growing_by_state(flow: Flow) -> Flow:
    """Return the flow with the growth that `growth_penalty="states"` would learn."""
    model, joints, rng = flow.model, flow.course.joints, np.random.default_rng(0)
    snapshots = []
    for time, length in zip(joints, np.diff(joints, append=np.nan), strict=True):
        rows = model.study.usual(model.cells(time), _STATE_CELLS, rng)
        weights = None if model.log_growth is None else np.exp(length * model.log_growth[rows])
        snapshots.append(Snapshot(model.study.embedding.take(rows), model.lineage.kinds[rows], weights))
    epsilons = np.array([bridge.epsilon for bridge in flow.course.bridges])
    with one_thread():
        laws = list(filter(None, learn_growth(snapshots, epsilons, model.lineage.allowed, STATES)))
    if not any(np.ptp(law.factors) for law in laws):
        return flow
    days = map(flow.day, joints.tolist())
    return _grown(flow, [law.at(day.centers)[day.labels] for law, day in zip(laws, days, strict=False)])


def _growing_by_type(flow: Flow, labels: Labels) -> Flow:
    """Return the flow in which each type grows by as much as spares it a change into another that goes on."""
    n, factors = len(labels.names) + 1, []
    for step in flow.steps(*flow.course.joints[[0, -1]].tolist()):
        source, target = step.source, step.target
        codes = labels.codes[source.rows] % n
        sent = membership(codes[source.sample], source.weights * step.growth, n) @ step.shares
        table = sent @ target.composition(labels.codes[target.rows] % n, n)
        stated = (
            np.bincount(codes, flow.model.lineage.kinds[source.rows] > 0, n) > np.bincount(codes, None, n) / 2
        )
        factors.append(growth_by_type(table, stated)[codes])
    return _grown(flow, factors)


def _grown(flow: Flow, factors: list[np.ndarray]) -> Flow:
    """Multiply the growth of the cells that start each interval."""
    known = flow.model.log_growth
    logs = np.full(len(flow.model.study.groups), np.nan)
    for (start, stop), own in zip(pairwise(flow.course.joints.tolist()), factors, strict=True):
        rows = flow.day(start).rows
        logs[rows] = np.log(own) / (stop - start) + (0 if known is None else known[rows])
    return flow.again(log_growth=logs)


def growth_by_type(table: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """Return each type's factor of growth, given the mass that a step moves from type to type.

    A later type belongs to the earlier one of its name, and as far as it is new, to its main source. What the
    step moves between the types that so go on is credited to the owner. A type that goes on in none has
    turned into others, and keeps its mass; so does one whose changes a lineage has `stated`. The last row and
    column are for cells without a label.
    """
    mass, labelled = table.sum(axis=1), table[:-1, :-1]
    arrived, types = labelled.sum(axis=0), np.eye(len(labelled))
    own = np.minimum(_MOST_GROWTH * mass[:-1] / np.where(arrived > 0, arrived, np.inf), 1)
    owners = np.diag(own) + ((1 - own) * (arrived > 0))[:, None] * types[labelled.argmax(axis=0)]
    doubted = labelled * (owners.any(axis=0) & ~stated[:-1])[:, None]
    gains = np.r_[doubted.sum(axis=0) @ owners - doubted.sum(axis=1), 0]
    return (1 + gains / np.where(mass > 0, mass, np.inf)).clip(min=1e-3)
