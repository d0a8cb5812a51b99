"""All that the layers above may know of the solver beyond its public names."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
import torch

from sc_sbm._numerics.growth import GrowthLaw
from sc_sbm.core._bridge import Bridge
from sc_sbm.core._chain import Chain
from sc_sbm.core._diagnostics import MASS_TOLERANCE, MEAN_TOLERANCE, is_close, shortfall
from sc_sbm.core._fit import TRAINING_POINTS, center_and_scale, fit_quietly
from sc_sbm.core._mixture.potential import drawn_components
from sc_sbm.core._mixture.settings import PLANS, Settings
from sc_sbm.core._routes import smoothed

__all__ = [
    "MASS_TOLERANCE",
    "MEAN_TOLERANCE",
    "PLANS",
    "TRAINING_POINTS",
    "Settings",
    "center_and_scale",
    "fit_quietly",
    "is_close",
    "shortfall",
    "smoothed",
]


def paths(
    chain: Chain, x: np.ndarray, kinds: np.ndarray, start: float, times: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw a path from each point of the given kind; return also the kind that it is bound for at each time.

    A point that may become nothing stays where it is, with the kind -1.
    """
    return chain._paths(x, times, rng, start, kinds)


def positions(bridge: Bridge, x: np.ndarray, t: float, rng: np.random.Generator) -> np.ndarray | None:
    """Draw where start points are at one time, in half the time of a path, as no endpoint is drawn.

    None where the law is no mixture of diagonal Gaussians, or depends on kinds.
    """
    potential = bridge._potential
    if potential.axes is not None or bridge._bend is not None or len(bridge._allowed) > 1:
        return None
    kept, gained = (coupling_variance(bridge, *span) / bridge.epsilon for span in ((t, 1), (0, t)))
    slopes, means = potential.slopes.numpy(), potential.means.numpy()
    levels, gains = bridge._center + trend(bridge, t) + gained * means, kept + gained * slopes
    spreads = np.sqrt(bridge.epsilon * gained * gains)

    def draw(z: torch.Tensor) -> torch.Tensor:
        own = drawn_components(potential.logits(z), rng)
        level, gain, spread = (
            torch.from_numpy(part).index_select(0, own) for part in (levels, gains, spreads)
        )
        noise = torch.from_numpy(rng.standard_normal(tuple(z.shape), dtype=np.float32))
        return level.addcmul_(gain, z).addcmul_(spread, noise)

    return bridge._in_chunks(draw, x, (bridge.n_dims,))


def drift(chain: Chain, x: np.ndarray, kinds: np.ndarray, time: float) -> np.ndarray:
    """Return the drift of points of the given kinds."""
    return chain._drift(x, time, kinds)


def growth(bridge: Bridge, x: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Return the learned growth of points of the given kinds."""
    return bridge.growth(x) if bridge._growth is None else bridge._growth.at(x, kinds)


def growth_law(bridge: Bridge) -> GrowthLaw | None:
    """Return the learned growth, unless there is none or it is of formats 1 and 2."""
    return bridge._growth


def growth_power(bridge: Bridge) -> float:
    """Return the power of the demand for a point that its learned growth follows."""
    if bridge._growth is not None:
        return bridge._growth.power
    return 0.0 if bridge._growth_law is None else float(bridge._growth_law[0])


def varied(bridge: Bridge, epsilon: float) -> Bridge:
    """Return a stand-in with another ε. Its mixture is a first guess at that plan, and no more."""
    bridge = copy.copy(bridge)
    bridge._potential = replace(bridge._potential, epsilon=epsilon)
    return bridge


def coupling_variance(bridge: Bridge, s: float, t: float) -> np.ndarray:
    """Return the ε_d for which the prior's kernel from `s` to `t` has the cross term Σ x_d y_d / ε_d."""
    prior = bridge._reversion
    return bridge.epsilon * (np.full(bridge.n_dims, t - s) if prior is None else prior.span(t - s))


def trend(bridge: Bridge, t: float) -> np.ndarray:
    """Return the part of a straight position at `t` that the prior adds to the mix of its two ends."""
    return np.zeros(bridge.n_dims) if bridge._reversion is None else bridge._reversion.offset(t)


def center(bridge: Bridge) -> np.ndarray:
    """Return the origin of the bridge's own coordinates."""
    return bridge._center


def straightened(bridge: Bridge, x: np.ndarray, t: float) -> np.ndarray:
    """Return where points seen at time `t` would be if the paths did not bend."""
    if (bend := bridge._bend) is None or not 0 < t < 1:
        return x
    return bridge._in_chunks(lambda z: bend.straightened(z, t).numpy() + bridge._center, x, (bridge.n_dims,))


def log_normalizers(bridge: Bridge, x: np.ndarray) -> np.ndarray:
    """Return ``log c(x) − |x|² / 2ε``, the fitted potential of start points."""
    potential = bridge._potential
    parts = torch.from_numpy(x - bridge._center).split(max(2**21 // potential.floats_per_point, 1))
    return torch.cat([potential.logits(part).logsumexp(-1) for part in parts]).numpy()
