"""Between rounds of training: drop starved components, and split the busiest to take their place."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from sc_sbm.core._mixture.objectives import Sample, source_shares, target_shares
from sc_sbm.core._mixture.potential import Potential, times_slopes
from sc_sbm.core._mixture.start import Start

# A component is starved if it holds less than this part of an equal share.
_STARVED = 0.05
# How far each half moves, in standard deviations.
_SEPARATION = 0.3
_POWER_ITERATIONS = 4


def split_start(
    previous: Start,
    potential: Potential,
    source: Sample,
    target: Sample,
    n_components: int,
    rng: np.random.Generator,
) -> Start:
    """Anchor each live component at its own points, and split the widest until there are `n_components`.

    The two halves share an anchor and a slope, so they divide the source and the target alike and
    neither starts out starved.
    """
    shares0, shares1 = source_shares(potential, source), target_shares(potential, target)
    mass0, mass1 = shares0.sum(1), shares1.sum(1)
    anchors = shares0 @ source.points / mass0[:, None]
    anchors = anchors.where(mass0[:, None] * len(source.weights) > 0.1, previous.source_centers.to(anchors))
    pulled = times_slopes(potential.slopes, potential.axes, anchors)
    offsets = potential.epsilon * potential.log_alpha + (anchors * (potential.means + 0.5 * pulled)).sum(1)

    widest = _widest_axes(shares1 / mass1[:, None], target.points, rng)
    needed = (mass0 + mass1) / 2 >= _STARVED / n_components
    if (kinds := potential.kinds) is not None:  # However rare a kind is, its points need a component.
        needed[(mass1 * (kinds == kinds.unique()[:, None])).argmax(1)] = True
    alive = needed.nonzero()[:, 0]
    by_need = (mass1 * widest.norm(dim=1))[alive].argsort(descending=True)
    parents = by_need[: max(n_components - len(alive), 0)]
    rows = torch.cat([alive, alive[parents]])
    signs = torch.zeros(len(rows), 1).to(anchors)
    signs[parents], signs[len(alive) :] = 1, -1
    return Start(
        offsets[rows] - potential.epsilon * math.log(2) * signs[:, 0].abs(),
        anchors[rows],
        (potential.means + pulled)[rows] + _SEPARATION * signs * widest[rows],
        potential.slopes[rows],
        None if potential.axes is None else potential.axes[rows],
        previous.source_spreads.to(anchors)[rows],
        previous.target_spreads.to(anchors)[rows],
        previous.pooled_source_spread,
        previous.pooled_target_spread,
        None if kinds is None else kinds[rows],
    )


def _widest_axes(members: Tensor, points: Tensor, rng: np.random.Generator) -> Tensor:
    """Each component's first principal axis, scaled to the standard deviation along it."""
    centers = members @ points
    axes = torch.from_numpy(rng.standard_normal(tuple(centers.shape))).to(points)
    for _ in range(_POWER_ITERATIONS):
        axes = torch.nn.functional.normalize(axes, dim=1)
        axes = (members * (axes @ points.T - (axes * centers).sum(1, keepdim=True))) @ points
    return axes / axes.norm(dim=1, keepdim=True).sqrt().clamp(min=1e-12)
