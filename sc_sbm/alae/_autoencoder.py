"""Any encoder and decoder behind one interface."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sc_sbm import _checks
from sc_sbm._checks import as_array
from sc_sbm.alae._batches import in_batches


class Autoencoder:
    """An encoder and a decoder, run in batches and without gradients: NumPy in, NumPy out.

    A torch module, or a method of one, gets tensors of its own type on its own device; put it in evaluation
    mode first. Any other function gets NumPy arrays. Either may return an array or a tensor.

    Parameters
    ----------
    encoder
        From a batch of images (n, ...) to latents (n, D).
    decoder
        From latents (n, D) to images (n, ...).
    batch_size
        Images a call.

    Examples
    --------
    >>> from sklearn.decomposition import PCA
    >>> from sc_sbm import alae
    >>> pixels = alae.load_digits().train().reshape(-1, 64)
    >>> pca = PCA(8, random_state=0).fit(pixels)
    >>> alae.Autoencoder(pca.transform, pca.inverse_transform).encode(pixels[:3]).shape
    (3, 8)
    """

    def __init__(
        self, encoder: Callable[[Any], Any], decoder: Callable[[Any], Any], *, batch_size: int = 256
    ) -> None:
        if not (callable(encoder) and callable(decoder)):
            raise TypeError("`encoder` and `decoder` must be functions or torch modules.")
        self._encoder, self._decoder = encoder, decoder
        self._batch_size = _checks.count(batch_size, "batch_size")

    def encode(self, images: Any) -> np.ndarray:
        """Return the latents of `images`: shape (n, D)."""
        return _checks.points(
            in_batches(self._encoder, "encoder", images, self._batch_size), "encoder(images)"
        )

    def decode(self, latents: Any) -> np.ndarray:
        """Return the images of `latents`, (n, D) or (n, draws, D), with the same leading axes."""
        latents = as_array(latents)
        rows = _checks.points(np.concatenate(latents) if latents.ndim == 3 else latents, "latents")
        images = in_batches(self._decoder, "decoder", rows, self._batch_size)
        return images.reshape(*latents.shape[:-1], *images.shape[1:])
