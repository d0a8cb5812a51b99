"""Runs SF²M on a time course, in an environment of its own: one pair of networks for all intervals.

    python _sf2m_course.py IN.npz OUT.npy

IN holds the cells `x`, their `times` and the time `held_out`, to which the time before it is pushed.
"""

from __future__ import annotations

import sys
from itertools import pairwise

import numpy as np
import torch
from torchcfm.conditional_flow_matching import SchrodingerBridgeConditionalFlowMatcher
from torchcfm.models import MLP

STEPS, BATCH, WIDTH = 3000, 128, 64
SIGMA = 0.25  # per root unit of time, with the data divided by its mean standard deviation
EULER_STEPS = 100


def train(days: dict[float, torch.Tensor], n_dims: int) -> tuple[MLP, MLP]:
    flow, score = (MLP(dim=n_dims, w=WIDTH, time_varying=True) for _ in range(2))
    optimizer = torch.optim.AdamW([*flow.parameters(), *score.parameters()], lr=3e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, STEPS)
    for _ in range(STEPS):
        batches = []
        for t0, t1 in pairwise(days):
            matcher = SchrodingerBridgeConditionalFlowMatcher(sigma=SIGMA * (t1 - t0) ** 0.5)
            pair = (days[t][torch.randint(len(days[t]), (BATCH,))] for t in (t0, t1))
            t, xt, velocity, noise = matcher.sample_location_and_conditional_flow(*pair, return_noise=True)
            inputs = torch.cat([xt, t0 + (t1 - t0) * t[:, None]], 1)
            batches.append(
                (inputs, velocity / (t1 - t0), (t1 - t0) * matcher.compute_lambda(t)[:, None], noise)
            )
        inputs, velocity, weight, noise = map(torch.cat, zip(*batches, strict=True))
        loss = (flow(inputs) - velocity).square().mean() + (weight * score(inputs) + noise).square().mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
    return flow, score


def main(source: str, result: str) -> None:
    torch.manual_seed(0)
    np.random.seed(0)  # noqa: NPY002 (torchcfm draws its pairs from the global generator)
    data = np.load(source)
    held_out = float(data["held_out"])
    x, times = (data[name][data["times"] != held_out] for name in ("x", "times"))
    center, scale = x.mean(axis=0), x.std(axis=0).mean()
    days = {t: torch.tensor((x[times == t] - center) / scale).float() for t in np.unique(times).tolist()}
    flow, score = train(days, x.shape[1])
    start = max(t for t in days if t < held_out)
    cells, step = days[start], (held_out - start) / EULER_STEPS
    with torch.no_grad():
        for index in range(EULER_STEPS):
            inputs = torch.cat([cells, torch.full((len(cells), 1), start + index * step)], 1)
            cells = (
                cells + step * (flow(inputs) + score(inputs)) + SIGMA * step**0.5 * torch.randn_like(cells)
            )
    np.save(result, center + scale * cells.numpy())


if __name__ == "__main__":
    main(*sys.argv[1:])
