"""Dynamic scores: the KL divergences between two processes, from their drifts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm.benchmark._pair import MixturesPair


@dataclass(frozen=True)
class DynamicKL:
    """The divergences between the true process and a model, and where in time they arise.

    Attributes
    ----------
    forward, reverse
        ``KL(true ‖ model)`` and ``KL(model ‖ true)``.
    times
        The times of the curves.
    forward_curve, reverse_curve
        The mean squared difference of the drifts, on the true paths and on the model's.
    """

    forward: float
    reverse: float
    times: np.ndarray
    forward_curve: np.ndarray
    reverse_curve: np.ndarray


def dynamic_kl(
    pair: MixturesPair, bridge: Any, *, n_paths: int = 2000, n_times: int = 100, rng: Seed = 0
) -> DynamicKL:
    """Return both KL divergences between a model and the true bridge, as laws of paths.

    By Girsanov's theorem each is ``∫ E |g*(x_t, t) − g(x_t, t)|² dt / 2ε``.

    Parameters
    ----------
    pair
        The benchmark pair.
    bridge
        The model, with the pair's ε. It needs ``paths`` and ``drift``.
    n_paths
        Paths to draw from each process.
    n_times
        Number of equal intervals of time; each is measured at its middle.
    rng
        Seed or generator.

    Returns
    -------
    The divergences and their curves.
    """
    true, generator = pair.bridge, _checks.generator(rng)
    if not np.isclose(getattr(bridge, "epsilon", true.epsilon), true.epsilon):
        raise ValueError(
            f"The model has `epsilon={bridge.epsilon:g}` and the pair {true.epsilon:g}, so the divergence is "
            "infinite. Fit with the pair's."
        )
    times = (np.arange(_checks.count(n_times, "n_times")) + 0.5) / n_times
    x0 = pair.source(_checks.count(n_paths, "n_paths"), generator)

    def curve(process: Any) -> np.ndarray:
        slices = zip(process.paths(x0, times, rng=generator).swapaxes(0, 1), times, strict=True)
        return np.array([np.square(true.drift(x, t) - bridge.drift(x, t)).sum() / n_paths for x, t in slices])

    curves = curve(true), curve(bridge)
    forward, reverse = (float(values.mean() / (2 * true.epsilon)) for values in curves)
    return DynamicKL(forward, reverse, times, *curves)
