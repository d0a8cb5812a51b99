"""Runs one method on one pair of days, in a process and an environment of its own.

    python -m benchmarks._methods METHOD IN.npz OUT.npz

It needs only NumPy and the method's own library. Imports are not timed; memory is the process's peak.
"""

from __future__ import annotations

import resource
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

EPSILON = 0.1

# After a fit: the held-out day, the last day if the method generates cells, and whether it converged.
Readout = Callable[[], tuple[np.ndarray, np.ndarray | None, bool | None]]
Fit = Callable[[], Readout]


def peak_memory() -> float:
    """Return this process's peak resident memory in GiB."""
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage would count the parent's peak too.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def as_anndata(x0: np.ndarray, x1: np.ndarray) -> Any:
    from anndata import AnnData

    adata = AnnData(np.zeros((len(x0) + len(x1), 1), np.float32), obsm={"X_pca": np.concatenate([x0, x1])})
    adata.obs["day"] = np.repeat([0, 1], [len(x0), len(x1)])
    return adata


def standardized(x0: np.ndarray, x1: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    scale = float(np.concatenate([x0, x1]).std(axis=0).mean())
    return x0 / scale, x1 / scale, scale


def interpolate(plan: np.ndarray, x0: np.ndarray, x1: np.ndarray, share: float, seed: int) -> np.ndarray:
    """Draw a partner for each source cell from a discrete plan, and go along the straight line."""
    levels = np.random.default_rng(seed).random(len(x0))
    rows = (np.cumsum(row, dtype=np.float64) for row in plan)
    partners = [np.searchsorted(row, level * row[-1]) for row, level in zip(rows, levels, strict=True)]
    return x0 + share * (x1[partners] - x0)


def ours(x0: np.ndarray, x1: np.ndarray, share: float, seed: int, **options: Any) -> Fit:
    from sc_sbm import tl

    adata = as_anndata(x0, x1)

    def fit() -> Readout:
        tl.fit_bridge(adata, "day", 0, 1, n_pcs=None, times=[share], rng=seed, progress=False, **options)
        return lambda: (
            adata.obsm[f"X_bridge_{share:g}"][: len(x0)],
            tl.predict(adata, 1, rng=seed).obsm["X_pca"],
            adata.uns["bridge"]["diagnostics"]["converged"],
        )

    return fit


def paper_recipe(x0: np.ndarray, x1: np.ndarray, share: float, seed: int) -> Fit:
    import torch

    from benchmarks._paper_recipe import fit as train

    torch.optim.Adam([torch.zeros(1, requires_grad=True)])  # Its first use imports much of torch.
    *sides, scale = standardized(x0, x1)
    source, target = map(torch.from_numpy, sides)
    torch.manual_seed(seed)

    def fit() -> Readout:
        model = train(source, target)
        return lambda: (*(scale * model.sample(source, t).numpy() for t in (share, 1.0)), None)

    return fit


def pot(x0: np.ndarray, x1: np.ndarray, share: float, seed: int, *, exact: bool) -> Fit:
    import ot

    def fit() -> Readout:
        cost = ot.dist(x0, x1)
        cost /= cost.mean()
        a, b = (np.full(len(x), 1 / len(x), dtype=np.float64 if exact else np.float32) for x in (x0, x1))
        if exact:
            plan, log = ot.emd(a, b, cost.astype(np.float64), numItermax=10**9, log=True)
            converged = log["warning"] is None
        else:  # Waddington-OT's regularisation, and a tolerance that float32 can reach.
            plan, log = ot.sinkhorn(a, b, cost, 0.05, stopThr=1e-6, log=True)
            converged = bool(log["err"][-1] < 1e-6)
        return lambda: (interpolate(plan, x0, x1, share, seed), None, converged)

    return fit


def moscot(x0: np.ndarray, x1: np.ndarray, share: float, seed: int, **options: Any) -> Fit:
    from moscot.problems.time import TemporalProblem

    adata = as_anndata(x0, x1)
    adata.obs["day"] = adata.obs["day"].astype("category")

    def fit() -> Readout:
        solution = TemporalProblem(adata).prepare("day", joint_attr="X_pca").solve(**options)[0, 1].solution
        converged = bool(solution.converged)  # JAX is asynchronous; this waits for it.
        return lambda: (
            interpolate(np.asarray(solution.transport_matrix), x0, x1, share, seed),
            None,
            converged,
        )

    return fit


def sf2m(x0: np.ndarray, x1: np.ndarray, share: float, seed: int) -> Fit:
    """Train flow and score networks on minibatch OT pairs: 10,000 batches of 128, as the paper's recipe."""
    import torch
    from torchcfm.conditional_flow_matching import SchrodingerBridgeConditionalFlowMatcher
    from torchcfm.models import MLP

    torch.manual_seed(seed)
    np.random.seed(seed)  # noqa: NPY002 (torchcfm draws its pairs from the global generator)
    *sides, scale = standardized(x0, x1)
    source, target = map(torch.from_numpy, sides)
    matcher = SchrodingerBridgeConditionalFlowMatcher(sigma=EPSILON**0.5)
    flow, score = (MLP(dim=x0.shape[1], w=256, time_varying=True) for _ in range(2))
    optimizer = torch.optim.AdamW([*flow.parameters(), *score.parameters()], lr=1e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, 10_000)

    @torch.no_grad()
    def read() -> tuple[np.ndarray, np.ndarray, None]:
        x, path = source, []
        for step in range(100):
            inputs = torch.cat([x, torch.full((len(x), 1), step / 100)], 1)
            x = x + (flow(inputs) + score(inputs)) / 100 + (EPSILON / 100) ** 0.5 * torch.randn_like(x)
            path.append(x)
        return scale * path[round(100 * share) - 1].numpy(), scale * x.numpy(), None

    def fit() -> Readout:
        for _ in range(10_000):
            pair = (side[torch.randint(len(side), (128,))] for side in (source, target))
            t, xt, velocity, noise = matcher.sample_location_and_conditional_flow(*pair, return_noise=True)
            inputs, weight = torch.cat([xt, t[:, None]], 1), matcher.compute_lambda(t)[:, None]
            loss = (flow(inputs) - velocity).square().mean() + (
                weight * score(inputs) + noise
            ).square().mean()
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            schedule.step()
        return read

    return fit


METHODS: dict[str, Callable[..., Fit]] = {
    "sc_sbm": ours,
    "paper": paper_recipe,
    "pot-exact": partial(pot, exact=True),
    "pot-sinkhorn": partial(pot, exact=False),
    "moscot": moscot,
    "moscot-low-rank": partial(moscot, rank=100),
    "sf2m": sf2m,
}


def main(method: str, source: str, result: str) -> None:
    warnings.simplefilter("ignore")
    data = np.load(source)
    fit = METHODS[method](data["x0"], data["x1"], float(data["share"]), 0)
    begun = time.perf_counter()
    read = fit()
    measured = {"seconds": time.perf_counter() - begun, "memory": peak_memory()}
    outputs = dict(zip(("held_out", "last", "converged"), read(), strict=True))
    np.savez(result, **measured, **{name: value for name, value in outputs.items() if value is not None})


if __name__ == "__main__":
    main(*sys.argv[1:])
