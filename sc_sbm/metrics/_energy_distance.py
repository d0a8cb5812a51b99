"""The energy distance."""

from __future__ import annotations

from typing import Any

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._numerics.energy import energy
from sc_sbm._numerics.runtime import public_call


@public_call
def energy_distance(
    x: Any, y: Any, *, halved: bool = False, x_weights: Any = None, y_weights: Any = None, rng: Seed = 0
) -> float:
    """Measure how far apart two samples are: ``2 E|x − y| − E|x − x'| − E|y − y'|``.

    The estimate is unbiased, so it scatters around 0, and can be negative, for two samples of one
    distribution. Memory is bounded. Beyond 20,000 points, pairs are taken within random blocks of 1,000,
    which keeps the estimate unbiased and the time linear.

    Parameters
    ----------
    x, y
        Samples of shape (n, D) and (m, D).
    halved
        Return half the distance, which is what the LightSB-M paper's tables report.
    x_weights, y_weights
        One weight a point.
    rng
        Seed or generator for the blocks.

    Returns
    -------
    The distance, in the data's units.

    Examples
    --------
    >>> from sc_sbm.metrics import energy_distance
    >>> energy_distance([[0.0], [1.0]], [[4.0], [5.0]])
    6.0
    """
    x = _checks.points(x, "x")
    y = _checks.points(y, "y", x.shape[1])
    if min(len(x), len(y)) < 2:
        raise ValueError(f"Each sample needs at least 2 points; `x` has {len(x)} and `y` has {len(y)}.")
    weights = _checks.weights(x_weights, "x_weights", len(x)), _checks.weights(y_weights, "y_weights", len(y))
    if min((side > 0).sum() for side in weights) < 2:
        raise ValueError("At least 2 points of each sample must have a weight above zero.")
    return energy(x, y, *weights, _checks.generator(rng)) / (2 if halved else 1)
