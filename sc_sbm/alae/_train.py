"""A small autoencoder for small images, trained on the spot."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor

from sc_sbm import _checks
from sc_sbm._checks import Seed, as_array
from sc_sbm._numerics.optimizer import autograd, descend
from sc_sbm._numerics.perceptron import Perceptron
from sc_sbm.alae._autoencoder import Autoencoder
from sc_sbm.alae._batches import as_input, plainly_on

_CPU = torch.device("cpu")
_WIDTH = 128
_BATCH = 128
_LEARNING_RATE = 0.01
# Decoding jittered latents teaches the decoder the space between the images, where a bridge also lands.
_JITTER = 0.2


def train_autoencoder(
    images: Any, *, n_dims: int = 16, n_steps: int = 1500, rng: Seed = 0, progress: bool = True
) -> Autoencoder:
    """Train a perceptron autoencoder, enough for images as small as those of :func:`load_digits`.

    Parameters
    ----------
    images
        Shape (n, ...), with values from 0 to 1.
    n_dims
        Number of latent dimensions. Each has mean 0 and variance 1 over `images`.
    n_steps
        Training steps, on batches of 128.
    rng
        Seed or generator.
    progress
        Show a bar if training takes more than a moment.

    Returns
    -------
    The trained :class:`Autoencoder`.
    """
    images, generator = as_array(images), _checks.generator(rng)
    n_dims, n_steps = _checks.count(n_dims, "n_dims"), _checks.count(n_steps, "n_steps")
    if images.ndim < 2 or len(images) < 2:
        raise ValueError(f"`images` must hold at least 2 images along its first axis, not {images.shape}.")
    shape, rows = images.shape[1:], _checks.points(images.reshape(len(images), -1), "images")
    if rows.min() < 0 or rows.max() > 1:
        raise ValueError(f"`images` run from {rows.min():g} to {rows.max():g}. Rescale them to 0 to 1.")

    with torch.inference_mode(False), plainly_on(_CPU):
        encoder = Perceptron([rows.shape[1], _WIDTH, n_dims], generator)
        decoder = Perceptron([n_dims, _WIDTH, rows.shape[1]], generator)
        pixels, parameters = as_input(rows, encoder), [*encoder.parameters(), *decoder.parameters()]

        def loss() -> Tensor:
            batch = pixels[generator.integers(len(pixels), size=_BATCH)]
            codes = encoder(batch)
            jitter = as_input(generator.normal(0, _JITTER, (_BATCH, n_dims)), decoder)
            logits = decoder(_standardized(codes, *_moments(codes)) + jitter)
            return torch.nn.functional.binary_cross_entropy_with_logits(logits, batch)

        gradients = autograd(loss, parameters)
        descend(parameters, gradients, n_steps=n_steps, learning_rate=_LEARNING_RATE, progress=progress)
        moments = _moments(encoder(pixels).detach())

    @plainly_on(_CPU)
    def encode(batch: np.ndarray) -> Tensor:
        if batch.shape[1:] != shape:
            raise ValueError(
                f"This autoencoder takes images (n, ...) of shape {shape}, not {batch.shape[1:]}."
            )
        return _standardized(encoder(as_input(batch, encoder).flatten(1)), *moments)

    @plainly_on(_CPU)
    def decode(latents: np.ndarray) -> Tensor:
        codes = as_input(_checks.points(latents, "latents", n_dims), decoder)
        return decoder(codes).sigmoid().reshape(-1, *shape)

    return Autoencoder(encode, decode)


def _moments(codes: Tensor) -> tuple[Tensor, Tensor]:
    return codes.mean(0), codes.var(0)


def _standardized(codes: Tensor, mean: Tensor, variance: Tensor) -> Tensor:
    return (codes - mean) / (variance + 1e-8).sqrt()
