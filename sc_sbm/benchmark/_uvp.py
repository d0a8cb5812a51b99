"""Static scores: the Bures–Wasserstein distance, as a percentage of the target's variance."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._progress import progress_bar
from sc_sbm.benchmark._pair import MixturesPair

_CHUNK_FLOATS = 2**20

Moments = tuple[np.ndarray, np.ndarray]


def conditional_uvp(
    pair: MixturesPair,
    bridge: Any,
    *,
    n_inputs: int = 1000,
    n_draws: int | None = None,
    n_steps: int | None = None,
    rng: Seed = 0,
    progress: bool = True,
) -> float:
    """Return cBW-UVP, the error of a plan in percent.

    It is the squared Bures–Wasserstein distance between the model's and the true law of the endpoint,
    averaged over start points and divided by the target's total variance.

    Parameters
    ----------
    pair
        The benchmark pair.
    bridge
        The model. It needs ``moments``, or with `n_draws` only ``sample``.
    n_inputs
        Number of start points. One seed gives every model the same ones.
    n_draws
        Estimate the model's moments from this many draws an input; the paper takes 1,000. That adds
        sampling noise, which ``pair.bridge`` shows too. Default: exact moments.
    n_steps
        Make the draws with ``simulate``, in this many Euler–Maruyama steps.
    rng
        Seed or generator.
    progress
        Show a bar if scoring takes more than a moment.

    Returns
    -------
    The score; 0 is perfect.
    """
    generator, n_dims = _checks.generator(rng), pair.bridge.n_dims
    if n_draws is not None:
        draw = bridge.sample if n_steps is None else partial(bridge.simulate, n_steps=n_steps)
        moments = partial(_sampled_moments, draw, _checks.count(n_draws, "n_draws", 2), generator)
    elif n_steps is None:
        moments = bridge.moments
    else:
        raise ValueError("Euler–Maruyama has no exact moments. Pass `n_draws` with `n_steps`.")
    inputs = pair.source(_checks.count(n_inputs, "n_inputs"), generator)
    size = max(_CHUNK_FLOATS // (n_dims * max(n_dims, n_draws or 0)), 1)
    chunks = progress_bar(np.split(inputs, range(size, n_inputs, size)), "Scoring", show=progress)
    distances = [_squared_bures_wasserstein(pair.bridge.moments(x), moments(x)) for x in chunks]
    return _percent(np.concatenate(distances).mean(), pair)


def target_uvp(pair: MixturesPair, bridge: Any, *, n_draws: int = 100_000, rng: Seed = 0) -> float:
    """Return BW-UVP, the error of a model's end marginal in percent.

    It is the squared Bures–Wasserstein distance from the target, divided by the target's total variance.
    Both are sampled, so ``pair.bridge`` too scores a little above 0.

    Parameters
    ----------
    pair
        The benchmark pair.
    bridge
        The model. It needs ``sample``.
    n_draws
        Number of endpoints to draw.
    rng
        Seed or generator.

    Returns
    -------
    The score.
    """
    generator = _checks.generator(rng)
    ends = bridge.sample(pair.source(_checks.count(n_draws, "n_draws", 2), generator), rng=generator)
    return _percent(_squared_bures_wasserstein(pair._target_moments, _moments(ends)), pair)


def _sampled_moments(
    draw: Callable[..., np.ndarray], n_draws: int, rng: np.random.Generator, x0: np.ndarray
) -> Moments:
    _checks.fits_in_memory(3 * x0.nbytes * n_draws, f"{n_draws:,} draws an input", "Lower `n_draws`.")
    return _moments(draw(x0.repeat(n_draws, axis=0), rng=rng).reshape(len(x0), n_draws, -1))


def _moments(draws: np.ndarray) -> Moments:
    means = draws.mean(axis=-2)
    residuals = draws - means[..., None, :]
    return means, residuals.swapaxes(-1, -2) @ residuals / (draws.shape[-2] - 1)


def _squared_bures_wasserstein(true: Moments, model: Moments) -> np.ndarray:
    """Return the squared 2-Wasserstein distances of Gaussians; true covariances are positive definite."""
    # POT's version takes two matrix square roots a pair; one Cholesky factor gives the same eigenvalues.
    first, second = (torch.tensor(moments[1], dtype=torch.float64) for moments in (true, model))
    root = torch.linalg.cholesky(first)
    overlap = torch.linalg.eigvalsh(root.mT @ second @ root).clamp(min=0).sqrt().sum(-1)
    bures = (first + second).diagonal(0, -2, -1).sum(-1) - 2 * overlap
    return np.square(true[0] - model[0]).sum(axis=-1) + bures.clamp(min=0).numpy()


def _percent(distance: Any, pair: MixturesPair) -> float:
    return float(100 * distance / np.trace(pair._target_moments[1]))
