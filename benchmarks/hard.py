"""HardSB-M from a Gaussian to the Swiss roll, with both estimators and both ways of inference."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import KDTree
from sklearn.datasets import make_swiss_roll

from benchmarks._report import parser, print_table, save, timed
from sc_sbm import core, toy
from sc_sbm.metrics import energy_distance

EPSILONS = (0.03, 0.1, 1.0)
ESTIMATORS = {"monte_carlo": "Monte Carlo", "langevin": "Langevin"}
N_TRAIN, N_TEST, N_FLOORS = 50_000, 2000, 40
ROLL_SCALE, ROLL_NOISE = 7.5, 0.8
SPIRAL = KDTree(make_swiss_roll(20_000, random_state=0)[0][:, [0, 2]] / ROLL_SCALE)


def on_roll(points: np.ndarray) -> str:
    """Give the share within two standard deviations of the spiral; the energy distance hardly sees blur."""
    return f"{(SPIRAL.query(points)[0] < 2 * ROLL_NOISE / ROLL_SCALE).mean():.0%}"


def fit(estimator: str, epsilon: float) -> tuple[core.HardBridge, list[str]]:
    x0, x1 = toy.swiss_roll(N_TRAIN, rng=0)
    begun = time.process_time()
    options: dict[str, Any] = {"epsilon": epsilon, "estimator": estimator, "plan": "minibatch"}
    bridge, seconds = timed(core.fit_hard, x0, x1, **options, progress=False)
    return bridge, [f"{seconds:.0f} s", f"{time.process_time() - begun:.0f} s"]


def score(bridges: dict[tuple[str, float], core.HardBridge], out: Path) -> None:
    x0, x1 = toy.swiss_roll(N_TEST, rng=1)
    figure, axes = plt.subplots(2, 3, figsize=(10.5, 7.2), layout="constrained", sharex=True, sharey=True)
    rows = []
    for ax, ((name, epsilon), bridge) in zip(axes.flat, bridges.items(), strict=True):
        ends = bridge.simulate(x0), bridge.sample(x0)
        rows.append([name, epsilon, *(f"{energy_distance(y, x1):.4f}" for y in ends), *map(on_roll, ends)])
        toy.plot_bridge(bridge, x0, title=f"{name}, ε = {epsilon:g}", legend=ax is axes.flat[0], ax=ax)
    scores = [f"{score}, {way}" for score in ("energy distance", "on the roll") for way in ("SDE", "energy")]
    print_table(f"{N_TEST:,} new points against as many of the target", ["estimator", "ε", *scores], rows)

    repeats = [toy.swiss_roll(N_TEST, rng=2 + seed)[1] for seed in range(N_FLOORS)]
    floors = [energy_distance(repeat, x1) for repeat in repeats]
    references = [
        [f"{N_FLOORS} true samples", f"{min(floors):.4f} to {max(floors):.4f}", on_roll(np.vstack(repeats))],
        ["the source, unmoved", f"{energy_distance(x0, x1):.4f}", on_roll(x0)],
    ]
    for epsilon in EPSILONS:
        ends = core.fit(*toy.swiss_roll(N_TRAIN, rng=0), epsilon=epsilon, plan="minibatch").sample(x0)
        references.append([f"`core.fit`, ε = {epsilon:g}", f"{energy_distance(ends, x1):.4f}", on_roll(ends)])
    print_table("For comparison", ["points", "energy distance", "on the roll"], references)
    save(figure, out / "hard_swiss_roll.png")


def main() -> None:
    options = parser(__doc__).parse_args()
    bridges, times = {}, []
    for estimator, name in ESTIMATORS.items():
        for epsilon in EPSILONS:
            bridges[name, epsilon], seconds = fit(estimator, epsilon)
            times.append([name, epsilon, *seconds])
    print_table("Time of a fit", ["estimator", "ε", "wall", "processor"], times)
    if not options.timings:
        score(bridges, options.out)


if __name__ == "__main__":
    main()
