"""Whether a model reaches every separate state of the target.

Errors that are weighed by mass cannot see a rare state, so this counts simulated points in each.
"""

from __future__ import annotations

import numpy as np
import torch
from scipy.special import pdtr, pdtrc

from sc_sbm._numerics.landmarks import Landmarks
from sc_sbm._numerics.transport import systematic_sample
from sc_sbm.core._mixture.objectives import Sample
from sc_sbm.core._mixture.potential import Potential, drawn_components

_DRAWS_IN_RAREST = 60
_MOST_DRAWS = 2**18
_CHUNK_FLOATS = 2**21
_STARVED = 0.5


def starved_share(potential: Potential, source: Sample, target: Landmarks, rng: np.random.Generator) -> float:
    """Return the share of the target in states that get, beyond doubt, under half of their due."""
    if target.n_states == 1:
        return 0.0
    due = np.bincount(target.states + 1, target.sizes)[1:] / target.sizes.sum()
    n_draws = int(min(_DRAWS_IN_RAREST / due.min(), _MOST_DRAWS))
    rows = systematic_sample(source.weights.cpu().double().numpy(), n_draws, rng)
    counts = np.zeros(len(due) + 1)
    for part in torch.from_numpy(rows).split(max(_CHUNK_FLOATS // potential.floats_per_point, 1)):
        x, bars = source.points[part], None if source.bars is None else source.bars[part]
        components = drawn_components(potential.logits(x, bars=bars), rng)
        noise = torch.from_numpy(rng.standard_normal(tuple(x.shape), dtype=np.float32)).to(x)
        ends = potential.advance(x, 0.0, 1.0, components, noise)
        counts += np.bincount(target.states[target.nearest(ends.cpu().numpy())] + 1, minlength=len(counts))
    too_few = pdtr(counts[1:], _STARVED * n_draws * due) < 0.01
    # In a thin tail, a few points also huddle together by chance.
    n_points = target.sizes.sum()
    no_accident = pdtrc(np.round(due * n_points) - 1, (counts[1:] + 1) / n_draws * n_points) < 1e-5
    return float(due[too_few & no_accident].sum())
