"""Fit a bridge between two groups of latents, and translate with it."""

from __future__ import annotations

from typing import Any

import numpy as np

from sc_sbm import _checks, core
from sc_sbm._checks import Seed
from sc_sbm.alae._autoencoder import Autoencoder


def fit(
    x0: Any,
    x1: Any,
    *,
    autoencoder: Autoencoder | None = None,
    epsilon: float = 0.1,
    n_components: int | None = None,
    covariance: str = "diag",
    plan: str = "independent",
    rng: Seed = 0,
    progress: bool = True,
) -> core.Bridge:
    """Learn a bridge from one group to another in latent space.

    For the solver's other settings, pass the latents to :func:`sc_sbm.core.fit`.

    Parameters
    ----------
    x0, x1
        Unpaired source and target: latents (n, D) and (m, D), or images if there is an `autoencoder`.
    autoencoder
        Encodes `x0` and `x1` first.
    epsilon
        Variance of the prior, in the latents' own squared units. The larger, the more the draws for one
        input vary. The default is the paper's for ALAE.
    n_components, covariance, plan, rng, progress
        As in :func:`sc_sbm.core.fit`. In a few dozen dimensions or fewer, prefer ``covariance="full"``.

    Returns
    -------
    The bridge between the latents.
    """
    epsilon = _checks.positive(epsilon, "epsilon")
    return core.fit(
        _latents(x0, "x0", autoencoder),
        _latents(x1, "x1", autoencoder),
        epsilon=epsilon,
        n_components=n_components,
        covariance=covariance,
        plan=plan,
        rng=rng,
        progress=progress,
    )


def translate(
    bridge: core.Bridge | core.HardBridge,
    x0: Any,
    *,
    autoencoder: Autoencoder | None = None,
    n_draws: int = 3,
    rng: Seed = 0,
) -> np.ndarray:
    """Draw several translations of each input.

    Parameters
    ----------
    bridge
        A bridge between latents, as :func:`fit` returns.
    x0
        Latents (n, D), or images if there is an `autoencoder`.
    autoencoder
        Encodes `x0`, and decodes the draws.
    n_draws
        Independent draws an input.
    rng
        Seed or generator.

    Returns
    -------
    Latents (n, draws, D), or with an `autoencoder` images (n, draws, ...).
    """
    n_draws, latents = _checks.count(n_draws, "n_draws"), _latents(x0, "x0", autoencoder)
    what = f"{n_draws:,} draws for each of {len(latents):,} inputs"
    _checks.fits_in_memory(2 * n_draws * latents.nbytes, what, "Lower `n_draws`, or pass fewer inputs.")
    draws = bridge.sample(latents.repeat(n_draws, axis=0), rng=rng)
    draws = draws.reshape(len(latents), n_draws, latents.shape[1])
    return draws if autoencoder is None else autoencoder.decode(draws)


def _latents(x: Any, name: str, autoencoder: Autoencoder | None) -> np.ndarray:
    if isinstance(autoencoder, Autoencoder):
        return autoencoder.encode(x)
    if autoencoder is not None:
        raise TypeError(
            "Wrap `autoencoder` first, with `Autoencoder(encoder, decoder)` or `from_alae(model)`."
        )
    if np.ndim(x) > 2:
        raise ValueError(
            f"`{name}` is {tuple(np.shape(x))}, but latents are (n, D). For images, pass `autoencoder`."
        )
    return _checks.points(x, name)
