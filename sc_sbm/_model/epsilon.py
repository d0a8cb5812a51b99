"""The ε of each interval: as the user set it, or from the noise in the data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sc_sbm._numerics.clusters import squared_distances
from sc_sbm._numerics.landmarks import evenly_spread
from sc_sbm._numerics.runtime import side_by_side
from sc_sbm.core._internal import center_and_scale

AUTO = "auto"
PAPERS_EPSILON = 0.1
# Over a long gap, diffusion that kept growing would mix separate types.
_MOST_DIFFUSION = 3 * PAPERS_EPSILON
# Both were chosen on simulations and on LARRY's even rows; see docs/choosing.md.
_SHARE_OF_VARIANCE = 0.05
_SHARE_OF_NOISE = 0.18
_NEIGHBOR = 15
_CELLS, _PROBES = 2000, 250

Samples = Sequence[Sequence[np.ndarray]]  # for each group, its cells at each time point


def from_noise(samples: Samples, joints: Sequence[np.ndarray]) -> tuple[float, list[np.ndarray]]:
    """Return one ε for all groups, in their common scale, and each interval's in the data's units.

    It is a share of a day's variance, so that cells forget what noise could have set; and at most a share
    of the distance between neighbours, so that close types stay apart.
    """
    days = list({id(x): x for group in samples for x in group}.values())
    spreads = side_by_side(_spreads, days, days[0].size)
    variance, noise = np.average(spreads, axis=0, weights=[min(len(x), _CELLS) for x in days])
    unit = center_and_scale(days)[1] ** 2
    blur = min(_SHARE_OF_VARIANCE * variance, _SHARE_OF_NOISE * noise) / unit
    # Diffusion grows with an interval's length, and the noise of a measurement does not.
    diffusion = _by_length(PAPERS_EPSILON * unit, joints)
    return float(max(blur, PAPERS_EPSILON)), [
        np.maximum(np.minimum(own, _MOST_DIFFUSION * unit), blur * unit) for own in diffusion
    ]


def from_number(
    epsilon: float, samples: Samples, joints: Sequence[np.ndarray], *, shared: bool
) -> list[np.ndarray]:
    """Return each interval's ε in the data's units; unless `shared`, each group has a scale of its own."""
    if shared:
        days = list({id(x): x for group in samples for x in group}.values())
        return _by_length(epsilon * center_and_scale(days)[1] ** 2, joints)
    scales = [center_and_scale(list(group))[1] for group in samples]
    return [_by_length(epsilon * scale**2, [own])[0] for scale, own in zip(scales, joints, strict=True)]


def _by_length(epsilon: float, joints: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return each interval's ε, given that of the median one."""
    lengths = [np.diff(points) for points in joints]
    return [epsilon / np.median(np.concatenate(lengths)) * own for own in lengths]


def _spreads(x: np.ndarray) -> tuple[float, float]:
    """Return a day's total variance, and half the mean squared distance to the 15th neighbour."""
    x = x[evenly_spread(x, _CELLS)].astype(np.float64)
    x -= x.mean(axis=0)
    # In a thin sample the 15th neighbour would be of another type.
    rank = min(_NEIGHBOR, max(len(x) // 8, 1))
    distances = squared_distances(x[:: max(len(x) // _PROBES, 1)], x)
    # Real cells differ in their noise, and a median would know only the best measured.
    noise = np.partition(distances, rank, axis=1)[:, rank].mean() / 2
    return float(np.einsum("nd,nd->", x, x) / (len(x) - 1)), float(noise)
