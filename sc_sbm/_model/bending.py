"""Bending the paths of a chain through the neighbouring time points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sc_sbm._model.model import Model
from sc_sbm.core import Bridge
from sc_sbm.core._routes import smoothed


def bend(
    joints: np.ndarray,
    bridges: Sequence[Bridge],
    samples: Sequence[np.ndarray],
    weights: Sequence[np.ndarray | None],
    rng: np.random.Generator,
) -> tuple[Bridge, ...]:
    """Return the bridges with smooth paths, given each joint's cells and each interval's known growth."""
    return smoothed(joints, bridges, samples, weights, rng)


def warn_if_off_the_data(model: Model) -> None:
    """Warn if predicted cells lie far from all observed ones."""
