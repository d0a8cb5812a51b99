"""Finding how the paths of a chain bend, from routes: clusters of the pairs that an interval joins."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from sc_sbm._numerics.balance import BARRED
from sc_sbm._numerics.clusters import k_means
from sc_sbm._numerics.neighbors import neighbor_mean
from sc_sbm._numerics.runtime import in_parallel
from sc_sbm._numerics.transport import systematic_sample
from sc_sbm.core._bend import Bend
from sc_sbm.core._bridge import Bridge
from sc_sbm.core._mixture.potential import softmax
from sc_sbm.core._tangents import tangents

_PAIRS = 640
_MOST_ROUTES = 32
_POINTS_PER_ROUTE = 20
# In standard deviations of a route. Wide routes blend, so that the warp seldom folds.
_WIDTH = 2.0
_OBSERVED_PER_JOINT, _NEIGHBORS = 500, 5
# Ratios of variances. Less is within chance; undoing more would throw cells beside a route far off it.
_LEAST_SWELLING, _MOST_SWELLING = 1.25, 9.0

Points = tuple[np.ndarray, np.ndarray]  # positions, and their kinds


def smoothed(
    joints: np.ndarray,
    bridges: Sequence[Bridge],
    samples: Sequence[np.ndarray],
    kinds: Sequence[np.ndarray],
    weights: Sequence[np.ndarray],
    rng: np.random.Generator,
) -> tuple[Bridge, ...]:
    """Return the bridges with smooth paths, given each joint's points, their kinds and all their growth."""
    if len(bridges) < 2:
        return tuple(bridges)
    chosen = [systematic_sample(own, _PAIRS, rng) for own in weights]
    starts = [
        (x[rows].astype(float), own[rows]) for rows, x, own in zip(chosen, samples, kinds, strict=False)
    ]
    observed = [x[rng.permutation(len(x))[:_OBSERVED_PER_JOINT]] for x in samples]
    generators = rng.spawn(len(bridges))

    def bent(index: int) -> Bridge:
        bridge, rng, window = bridges[index], generators[index], slice(max(index - 1, 0), index + 3)
        times = (joints[window] - joints[index]) / (joints[index + 1] - joints[index])
        tracks, midpoints = (
            torch.from_numpy(x - bridge._center) for x in _tracks(bridges, starts, index, rng)
        )
        pairs = tracks[min(index, 1) :][:2]
        n_routes = min(len(samples[index]), len(samples[index + 1])) // _POINTS_PER_ROUTE
        n_routes = min(max(n_routes, 1), _MOST_ROUTES)
        labels = torch.from_numpy(k_means(torch.cat([*pairs], 1).numpy(), n_routes, rng))

        first, last = ends = _route_means(pairs, labels)
        velocities = tangents(_route_means(tracks, labels).numpy(), labels.bincount().numpy(), times)
        leaving, arriving = torch.from_numpy(velocities) - (last - first)
        span = torch.linalg.qr(ends.flatten(0, 1).T)[0]
        width = _WIDTH * _spread((pairs - ends[:, labels]) @ span) or math.sqrt(bridge.epsilon)
        bend = Bend(first, last, leaving, arriving, torch.zeros_like(first), torch.zeros_like(first), width)
        if bridge._reversion is not None:
            bend = _narrowed(bend, pairs, midpoints, span)
        nearby = np.concatenate(observed[window]) - bridge._center
        return bridge._bent(_with_detours(bend, pairs, midpoints, labels, nearby))

    return tuple(in_parallel(bent, range(len(bridges)), "Bending"))


def _tracks(
    bridges: Sequence[Bridge], starts: list[Points], index: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Follow an interval's starts one joint back and two on, (joints, n, D); return their midpoints too."""
    paths, kinds = bridges[index]._paths(*starts[index], [0.5, 1], rng, 0.0)
    midpoints, ends = paths.swapaxes(0, 1)
    before = [_mean_ancestors(bridges[index - 1], starts[index - 1], starts[index])] if index else []
    after = [bridge._paths(ends, kinds, [1], rng, 0.0)[0][:, 0] for bridge in bridges[index + 1 : index + 2]]
    return np.stack([*before, starts[index][0], ends, *after]), midpoints


def _mean_ancestors(bridge: Bridge, starts: Points, ends: Points) -> np.ndarray:
    """Average `starts` by the chance that each leads to a given end. An end with none stood still."""
    x, y = (torch.from_numpy(points - bridge._center) for points, _ in (starts, ends))
    bars = torch.from_numpy(BARRED * ~bridge._allowed[starts[1]])
    log_c = (bridge._potential.logits(x) + bars[:, bridge._kinds]).logsumexp(-1)
    logits = (y @ x.T - 0.5 * x.square().sum(1)) / bridge.epsilon - log_c + bars[:, ends[1].tolist()].T
    has_any = bridge._allowed[np.ix_(starts[1], ends[1])].any(axis=0, keepdims=True).T
    return np.where(has_any, (softmax(logits) @ x).numpy() + bridge._center, ends[0])


def _route_means(points: Tensor, labels: Tensor) -> Tensor:
    members = torch.nn.functional.one_hot(labels).T.to(points)
    return members @ points / members.sum(1, keepdim=True)


def _spread(offsets: Tensor) -> float:
    """Return the standard deviation in the widest direction."""
    rows = offsets.flatten(0, 1)
    return float(torch.linalg.matrix_norm(rows, 2)) / math.sqrt(len(rows))


def _narrowed(bend: Bend, pairs: Tensor, midpoints: Tensor, span: Tensor) -> Bend:
    """Undo what noise adds to tight routes on the way; a reverting prior keeps only the whole's spread."""
    points = {0.0: pairs[0], 0.5: midpoints, 1.0: pairs[1]}
    offsets = torch.stack([bend.offsets(z, t) @ span for t, z in points.items()])
    # Directions are found in one half and measured in the other, or chance would always find some.
    before, middle, after = offsets[:, ::2].mT @ offsets[:, ::2]
    axes = torch.linalg.eigh(middle - (before + after) / 2)[1][:, -len(bend.first) :]
    before, middle, after = (offsets[:, 1::2] @ axes).square().mean(1)
    ratios = (2 * middle / (before + after)).nan_to_num(1).clamp(_LEAST_SWELLING, _MOST_SWELLING)
    swellings = torch.zeros_like(bend.first)
    swellings[: len(ratios)] = (span @ axes * (ratios - _LEAST_SWELLING).sqrt()).T
    return replace(bend, swellings=swellings)


def _with_detours(bend: Bend, pairs: Tensor, midpoints: Tensor, labels: Tensor, observed: np.ndarray) -> Bend:
    """Shift each route's middle sideways toward the observed points: cells that lag or lead show the way.

    Routes move as wholes, so they keep their spread, which a pull on each point would shrink.
    """

    def pulls(x: Tensor) -> Tensor:
        return torch.from_numpy(neighbor_mean(observed, observed, x.numpy(), _NEIGHBORS)) - x

    # The ends are pulled too, toward wherever the sample is dense. Only the excess counts.
    pull, usual = pulls(midpoints), pulls(pairs.flatten(0, 1)).view(pairs.shape)
    # Points far away say nothing about a route that crosses empty space.
    distances = (pull.square().sum(1, keepdim=True) - usual.square().sum(2).mean()).clamp(min=0)
    shifts = _route_means((pull - usual.mean(0)) * (-0.5 * distances / bend.width**2).exp(), labels)
    ahead = torch.nn.functional.normalize(bend.last - bend.first, eps=1e-300)
    return replace(bend, detours=shifts - (shifts * ahead).sum(1, keepdim=True) * ahead)
