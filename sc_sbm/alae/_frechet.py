"""The Fréchet distance between two samples."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sc_sbm import _checks
from sc_sbm.alae._batches import in_batches


def frechet_distance(
    x: Any, y: Any, *, features: Callable[[Any], Any] | None = None, batch_size: int = 64
) -> float:
    """Return ``|m − m'|² + tr(C + C' − 2 (C C')^½)`` for the means and covariances of two samples.

    This is the squared form that FID reports, and is FID if `features` is the Inception network. It is
    biased upward in small samples, so compare it with its value between two real samples of the same sizes.

    Parameters
    ----------
    x, y
        Latents of shape (n, D) and (m, D), or whatever `features` takes.
    features
        A network from a batch of `x` or `y` to its features, which are flattened. It is called as
        :class:`Autoencoder` calls an encoder.
    batch_size
        Items a call of `features`.

    Returns
    -------
    The distance, in the squared units of the latents or features.

    Examples
    --------
    >>> import numpy as np
    >>> from sc_sbm import alae
    >>> x = np.random.default_rng(0).normal(size=(100, 2))
    >>> round(alae.frechet_distance(x, x + [3, 4]), 6)
    25.0
    """
    if features is not None:
        x, y = (in_batches(features, "features", z, batch_size).reshape(len(z), -1) for z in (x, y))
    x = _checks.points(x, "x")
    y = _checks.points(y, "y", x.shape[1])
    if min(len(x), len(y)) < 2:
        raise ValueError(f"A covariance needs at least 2 rows; `x` has {len(x)} and `y` has {len(y)}.")
    (mean_x, root_x), (mean_y, root_y) = _mean_and_root(x), _mean_and_root(y)
    # Singular values give the trace of the matrix root also where a covariance is singular.
    overlap = np.linalg.norm(root_x @ root_y.T, "nuc")
    traces = np.square(root_x).sum() + np.square(root_y).sum()
    return max(float(np.square(mean_x - mean_y).sum() + traces - 2 * overlap), 0.0)


def _mean_and_root(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean, and an `R` with no more rows than columns for which ``Rᵀ R`` is the covariance."""
    mean = x.mean(axis=0, dtype=np.float64)
    return mean, np.linalg.qr(x - mean, mode="r") / np.sqrt(len(x) - 1)
