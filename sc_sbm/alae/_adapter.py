"""The adapter for a loaded ALAE model."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm.alae._autoencoder import Autoencoder
from sc_sbm.alae._batches import as_input, plainly_on

# The model grows by blending in each new layer; a trained one is fully blended.
_BLEND = 1


def from_alae(model: Any, *, noise: bool = True, batch_size: int = 4, rng: Seed = 0) -> Autoencoder:
    """Wrap a loaded ALAE model (Pidhorskyi et al., 2020).

    Images go in with the shape (n, height, width, channels), at the model's full resolution, as floats from
    0 to 1 or as ``uint8``. They come out in that shape as floats from 0 to 1. The fully connected networks
    for MNIST also take grey images of 28 × 28.

    Parameters
    ----------
    model
        The ``Model`` of the ``podgorskiy/ALAE`` repository, with its weights loaded.
    noise
        Whether the decoder adds its random fine detail.
    batch_size
        Images a call.
    rng
        Seed or generator for that detail.

    Returns
    -------
    The model as an :class:`Autoencoder`.
    """
    parts = ("encode", "decoder", "layer_count", "latent_size")
    if not all(hasattr(model, part) for part in (*parts, "parameters")):
        raise TypeError(
            f"`model` must be ALAE's `Model`, a torch module with {', '.join(parts)}. For any other "
            "network, use `Autoencoder(encoder, decoder)`."
        )
    # Each layer takes two styles. The attribute that says so has changed its name between ALAE's versions.
    level, n_styles = model.layer_count - 1, 2 * model.layer_count
    side, generator = 4 * 2**level, _checks.generator(rng)
    encoder = getattr(model, "encoder", None)
    # The fully connected networks are made for grey images of 28 × 28, and resize all others.
    sides = sorted({side, *getattr(model.decoder, "layer_to_resolution", ())[level : level + 1]})
    channels = 1 if hasattr(encoder, "fc_1") else getattr(encoder, "channels", None)

    def encode(images: np.ndarray) -> torch.Tensor:
        colored = images[..., None] if images.ndim == 3 and channels == 1 else images
        if colored.shape[1:] not in [(n, n, channels or colored.shape[-1]) for n in sides]:
            shapes = " or ".join(f"({n}, {n}, {channels or 'channels'})" for n in sides)
            raise ValueError(
                f"This model takes images of shape {shapes}, not {images.shape[1:]}. Resize them, and put "
                "the channels last."
            )
        pixels = as_input(colored, model).permute(0, 3, 1, 2) / (255 if images.dtype == np.uint8 else 1)
        if not (pixels.min() >= 0 and pixels.max() <= 1):
            raise ValueError("Images must be floats from 0 to 1, or uint8. Rescale them.")
        # `Model.encode` expects a style axis, which the fully connected encoder does not give.
        network = encoder if callable(encoder) else model.encode
        with plainly_on(pixels.device):
            codes = network((2 * pixels - 1).contiguous(), level, _BLEND)
        codes = codes[0] if isinstance(codes, tuple) else codes
        return codes[:, 0] if codes.ndim == 3 else codes

    def decode(latents: np.ndarray) -> torch.Tensor:
        codes = as_input(_checks.points(latents, "latents", model.latent_size), model)
        with plainly_on(codes.device), _seeded(codes.device, _checks.seed(generator)):
            pixels = model.decoder(codes[:, None].repeat(1, n_styles, 1), level, _BLEND, noise=noise)
        return ((pixels + 1) / 2).clamp(0, 1).permute(0, 2, 3, 1)

    return Autoencoder(encode, decode, batch_size=batch_size)


@contextmanager
def _seeded(device: torch.device, seed: int) -> Iterator[None]:
    """Seed torch's global generators, which are all that the decoder draws on, and put them back after."""
    gpus = [device.index] if device.type == "cuda" else []
    with torch.random.fork_rng(gpus):
        for generator in (torch.default_generator, *(torch.cuda.default_generators[gpu] for gpu in gpus)):
            generator.manual_seed(seed)
        yield
