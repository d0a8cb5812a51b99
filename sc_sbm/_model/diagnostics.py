"""What a fit measured about itself: the stored record, and the warnings that follow from it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from sc_sbm._design.design import thin_days
from sc_sbm._messages import warn
from sc_sbm._model.chance import MUCH_CHANCE_FLOW, chance_flow
from sc_sbm._model.growth import learns_growth
from sc_sbm._model.model import Model
from sc_sbm._model.off_the_data import off_the_data_faults
from sc_sbm.core import Bridge, ConvergenceWarning, Diagnostics
from sc_sbm.core._internal import shortfall

_NEARLY_INDEPENDENT = 0.15
_LONG_GAP = 8
_FEW_PATHS = 0.1


def intervals(model: Model) -> Iterator[tuple[int, float, float, Bridge, Diagnostics]]:
    """Yield the group, the two times, the bridge and the diagnostics of each interval just fitted."""
    for group, course in enumerate(model.courses):
        for index, bridge in enumerate(course.bridges):
            if bridge.diagnostics is not None:
                t0, t1 = course.joints[index : index + 2].tolist()
                yield group, t0, t1, bridge, bridge.diagnostics


def record(model: Model) -> dict[str, Any]:
    """Return the diagnostics as two tables of plain columns: one row an interval, and one a recorded step."""
    rows, history = [], []
    for index, (group, t0, t1, bridge, measured) in enumerate(intervals(model)):
        names = ("converged", "mass_error", "mean_error", "starved_share", "dependence", "n_matching_steps")
        place = {"group": group, "t0": t0, "t1": t1, "n_components": bridge.n_components}
        rows.append(place | {name: getattr(measured, name) for name in names})
        history.append((np.full(len(measured.steps), index), measured.steps, measured.objective))
    return {
        "converged": all(row["converged"] for row in rows),
        "intervals": {name: np.array([row[name] for row in rows]) for name in rows[0]},
        "history": dict(
            zip(
                ("interval", "step", "objective"),
                map(np.concatenate, zip(*history, strict=True)),
                strict=True,
            )
        ),
    }


def restored(model: Model, stored: Mapping[str, Any]) -> Model:
    """Return a loaded model with the diagnostics of its `record`; in format 1 no state counts as starved."""
    table, history = stored["intervals"], stored["history"]
    bridges = [[copy(bridge) for bridge in course.bridges] for course in model.courses]
    for index, bridge in enumerate(bridge for own in bridges for bridge in own):
        steps = np.asarray(history["interval"]) == index
        bridge.diagnostics = Diagnostics(
            mass_error=float(table["mass_error"][index]),
            mean_error=float(table["mean_error"][index]),
            dependence=float(table["dependence"][index]),
            steps=np.asarray(history["step"])[steps],
            objective=np.asarray(history["objective"])[steps],
            n_matching_steps=int(table["n_matching_steps"][index]),
            starved_share=float(table["starved_share"][index]) if "starved_share" in table else 0.0,
        )
    pairs = zip(model.courses, bridges, strict=True)
    return replace(model, courses=tuple(replace(course, bridges=tuple(own)) for course, own in pairs))


def warn_of_faults(model: Model) -> None:
    """Warn of all that a fresh fit shows to be wrong with it or with its design."""
    for group, t0, t1, _, measured in intervals(model):
        if not measured.converged:
            message = f"The bridge{model.of_group(group)} from {t0:g} to {t1:g} {shortfall(measured)}"
            warn(message, ConvergenceWarning)
    for faults in (
        independence_faults,
        thin_day_faults,
        long_gap_faults,
        sampling_faults,
        off_the_data_faults,
    ):
        for message in faults(model):
            warn(message)


def warn_of_few_paths(model: Model, weights: np.ndarray) -> None:
    """Warn if learned growth leaves the weights of the stored paths, paths × times, to few of them."""
    alive = weights[:, weights.any(axis=0)]
    effective = (np.square(alive.sum(axis=0)) / np.square(alive).sum(axis=0))[-1]
    n_paths = len(weights) if len(model.courses) == 1 else np.count_nonzero(alive[:, -1])
    if learns_growth(model.params) and effective < _FEW_PATHS * n_paths:
        numeric = isinstance(model.params.get("growth_penalty"), int | float)
        warn(
            f"The learned growth leaves, in effect, {effective:.0f} of {n_paths} paths any weight, so the "
            "last day is traced to few of the first cells, and its simulated cells are few. "
            + (
                "Raise `growth_penalty`, or set it to 'states'."
                if numeric
                else "Check that the others can have died out or been missed: see obs['bridge_growth']."
            )
        )


def thin_day_faults(model: Model) -> Iterator[str]:
    """Describe each inner time point that has few cells beside its neighbours."""
    for group, course in enumerate(model.courses):
        thin = dict(thin_days(model.study, course.joints, group))
        others = ", ".join(f"{time:g}" for time in course.joints[1:-1] if time not in thin)
        for time, size in thin.items():
            yield (
                f"Time point {time:g}{model.of_group(group)} has only {size} cells, far fewer than its "
                "neighbours, and all mass passes through them: what they lack is lost, and types mix. Leave "
                f"it out with `via`: via=[{others}]."
            )


def long_gap_faults(model: Model) -> Iterator[str]:
    """Describe each interval that is so long that its ε is many times the chain's usual one."""
    for group, course in enumerate(model.courses):
        epsilons = np.array([bridge.epsilon for bridge in course.bridges])
        for index in np.flatnonzero(epsilons > _LONG_GAP * np.median(epsilons)):
            yield (
                f"The interval{model.of_group(group)} from {course.joints[index]:g} to "
                f"{course.joints[index + 1]:g} is {epsilons[index] / np.median(epsilons):.0f} times as long "
                "as the median one, and its ε is as many times larger, so separate types may mix across this "
                "gap. Use `epsilon='auto'`, which does not grow so, or fit the interval on its own."
            )


def sampling_faults(model: Model) -> Iterator[str]:
    """Describe the flow between types that chance in sampling explains, if it is much."""
    if learns_growth(model.params):
        return
    moved = [chance_flow(model, group) for group in range(len(model.courses))]
    if max(moved) > MUCH_CHANCE_FLOW:
        yield (
            f"Chance in sampling alone moves about {max(moved):.0%} of the cells"
            f"{model.of_group(int(np.argmax(moved)))} between separate types along this chain: their "
            "shares vary from day to day, and mass is conserved. Pass `growth_penalty='states'`."
        )


def independence_faults(model: Model) -> Iterator[str]:
    """Describe each interval whose plan is nearly independent."""
    stored = [(group, t0, t1, measured.dependence) for group, t0, t1, _, measured in intervals(model)]
    for group, t0, t1, dependence in stored:
        # At the noise's own ε, a course that begins with cells that are all alike is no fault of the fit.
        onset = (
            max(other for g, start, _, other in stored if g == group and start >= t0) >= _NEARLY_INDEPENDENT
        )
        onset &= all(
            other < _NEARLY_INDEPENDENT for g, start, _, other in stored if g == group and start < t0
        )
        if dependence < _NEARLY_INDEPENDENT and not (model.params.get("epsilon_auto") and onset):
            yield (
                f"The bridge{model.of_group(group)} from {t0:g} to {t1:g} is nearly independent: where a "
                f"cell starts explains {dependence:.0%} of where it ends, so every group flows to every "
                "other in proportion to its size. "
            ) + (
                "The start cells differ by little more than noise, and foretell little."
                if model.params.get("epsilon_auto")
                else "Lower `epsilon`; if that does not help, the start cells are too alike to foretell much."
            )
