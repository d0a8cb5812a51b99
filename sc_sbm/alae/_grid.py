"""The grid of inputs and their translations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sc_sbm._checks import as_array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INCHES_PER_IMAGE = 0.8
_MOST_IMAGES = 64
_GAP = 0.08


def plot_grid(inputs: Any, translations: Any, *, ax: Axes | None = None) -> Axes:
    """Draw a row for each input: the image itself, then its translations.

    Images are grey (height, width) or colour (height, width, 3), as floats from 0 to 1 or as ``uint8``.

    Parameters
    ----------
    inputs
        Images, shape (n, ...).
    translations
        Images, shape (n, draws, ...), as :func:`translate` returns. Their resolution may differ.
    ax
        Where to draw. Default: a new figure.

    Returns
    -------
    The Axes.
    """
    import matplotlib.pyplot as plt

    inputs, translations = _images(inputs, "inputs", 1), _images(translations, "translations", 2)
    n_rows, n_draws = translations.shape[:2]
    if len(inputs) != n_rows:
        raise ValueError(f"There are {len(inputs)} `inputs`, but `translations` of {n_rows}.")
    if max(n_rows, n_draws) > _MOST_IMAGES:
        raise ValueError(f"A grid holds {_MOST_IMAGES} images a side, not {n_rows} × {n_draws}. Pass fewer.")
    height = inputs.shape[1] / inputs.shape[2]
    # A wider gap sets the inputs apart.
    lefts = np.arange(1 + n_draws) * (1 + _GAP) + 2 * _GAP * (np.arange(1 + n_draws) > 0)
    tops = np.arange(n_rows) * (height + _GAP)
    right, bottom = lefts[-1] + 1, tops[-1] + height
    if ax is None:
        size = (_INCHES_PER_IMAGE * right + 0.1, _INCHES_PER_IMAGE * bottom + 0.4)
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    for top, source, draws in zip(tops, inputs, translations, strict=True):
        for left, image in zip(lefts, [source, *draws], strict=True):
            scaled = image / 255 if image.dtype == np.uint8 else image.clip(0, 1)
            ax.imshow(scaled, cmap="gray", vmin=0, vmax=1, extent=(left, left + 1, top + height, top))
    ax.set(xlim=(0, right), ylim=(bottom, 0), yticks=[], frame_on=False)
    ax.set_xticks([0.5, (lefts[1] + right) / 2], ["input", "translations"])
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.grid(visible=False)
    return ax


def _images(values: Any, name: str, n_leading: int) -> np.ndarray:
    images = as_array(values)
    shape = images.shape[n_leading:]
    if not images.size or len(shape) < 2 or shape[2:] not in ((), (1,), (3,), (4,)):
        leading = ", ".join(("n", "draws")[:n_leading])
        raise ValueError(
            f"`{name}` must have the shape ({leading}, height, width), with any colour channels last, not "
            f"{images.shape}. Decode latents first."
        )
    # Decoders overshoot a little; far outside, the scale is another one.
    if images.dtype != np.uint8 and not (images.min() >= -0.75 and images.max() <= 1.75):
        raise ValueError(f"`{name}` run from {images.min():g} to {images.max():g}. Rescale them to 0 to 1.")
    return images
