"""Unpaired samples in the plane; each source is a standard normal."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sc_sbm import _checks
from sc_sbm._checks import Seed


def swiss_roll(n: int, *, rng: Seed = 0) -> tuple[np.ndarray, np.ndarray]:
    """Draw the paper's pair: a standard normal, and a Swiss roll.

    The roll is scikit-learn's with noise 0.8, seen along its axis and divided by 7.5.

    Parameters
    ----------
    n
        Points a side.
    rng
        Seed or generator.

    Returns
    -------
    The source and the target, unpaired, each of shape (n, 2).

    Examples
    --------
    >>> from sc_sbm import toy
    >>> x0, x1 = toy.swiss_roll(100)
    >>> x0.shape, x1.shape
    ((100, 2), (100, 2))
    """
    from sklearn.datasets import make_swiss_roll

    def target(generator: np.random.Generator) -> np.ndarray:
        return make_swiss_roll(n, noise=0.8, random_state=generator.integers(2**32))[0][:, [0, 2]] / 7.5

    return _from_normal(target, n, rng)


def moons(n: int, *, rng: Seed = 0) -> tuple[np.ndarray, np.ndarray]:
    """Draw a standard normal, and two interleaved half circles.

    Arguments and result are those of :func:`swiss_roll`.
    """
    from sklearn.datasets import make_moons

    def target(generator: np.random.Generator) -> np.ndarray:
        return 1.4 * (make_moons(n, noise=0.07, random_state=generator.integers(2**32))[0] - [0.5, 0.25])

    return _from_normal(target, n, rng)


def eight_gaussians(n: int, *, rng: Seed = 0) -> tuple[np.ndarray, np.ndarray]:
    """Draw a standard normal, and eight narrow modes on a circle of radius 2.

    Arguments and result are those of :func:`swiss_roll`.
    """

    def target(generator: np.random.Generator) -> np.ndarray:
        angles = generator.integers(8, size=n) * np.pi / 4
        return generator.normal(2 * np.c_[np.cos(angles), np.sin(angles)], 0.12)

    return _from_normal(target, n, rng)


def checkerboard(n: int, *, rng: Seed = 0) -> tuple[np.ndarray, np.ndarray]:
    """Draw a standard normal, and the dark squares of a 4 × 4 board from −2 to 2.

    Arguments and result are those of :func:`swiss_roll`.
    """

    def target(generator: np.random.Generator) -> np.ndarray:
        columns = generator.integers(4, size=n)
        rows = 2 * generator.integers(2, size=n) + columns % 2
        return np.c_[columns, rows] + generator.random((n, 2)) - 2

    return _from_normal(target, n, rng)


def _from_normal(
    target: Callable[[np.random.Generator], np.ndarray], n: int, rng: Seed
) -> tuple[np.ndarray, np.ndarray]:
    generator = _checks.generator(rng)
    return generator.standard_normal((_checks.count(n, "n"), 2)), target(generator)
