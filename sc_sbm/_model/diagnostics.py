"""What a fit measured about itself: the stored record, and the warnings that follow from it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from sc_sbm._messages import warn
from sc_sbm._model.model import Model
from sc_sbm.core import Bridge, ConvergenceWarning, Diagnostics
from sc_sbm.core._diagnostics import shortfall

_NEARLY_INDEPENDENT = 0.15


def intervals(model: Model) -> Iterator[tuple[int, float, float, Bridge, Diagnostics]]:
    """Yield the group, the two times, the bridge and the diagnostics of each interval just fitted."""
    for group, course in enumerate(model.courses):
        for index, bridge in enumerate(course.bridges):
            if bridge.diagnostics is not None:
                yield (
                    group,
                    float(course.joints[index]),
                    float(course.joints[index + 1]),
                    bridge,
                    bridge.diagnostics,
                )


def record(model: Model) -> dict[str, Any]:
    """Return the diagnostics as two tables of plain columns: one row an interval, and one a recorded step."""
    rows, history = [], []
    for index, (group, t0, t1, bridge, measured) in enumerate(intervals(model)):
        names = ("converged", "mass_error", "mean_error", "dependence", "n_matching_steps")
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


def warn_unless_converged(model: Model, subject: str = "The bridge") -> None:
    """Warn of each interval that did not converge."""
    for group, t0, t1, _, measured in intervals(model):
        if not measured.converged:
            warn(
                f"{subject}{model.of_group(group)} from {t0:g} to {t1:g} {shortfall(measured)}",
                ConvergenceWarning,
            )


def warn_if_independent(model: Model) -> None:
    """Warn of each interval whose plan is nearly independent."""
    for group, t0, t1, _, measured in intervals(model):
        if measured.dependence < _NEARLY_INDEPENDENT:
            warn(
                f"The bridge{model.of_group(group)} from {t0:g} to {t1:g} is nearly independent: where a "
                f"cell starts explains {measured.dependence:.0%} of where it ends, so every group flows to "
                "every other in proportion to its size. Lower `epsilon`; if that does not help, the start "
                "cells are too alike to foretell their fates."
            )
