"""Fit the Swiss roll at three epsilons, and the other toy pairs, with the minibatch plan."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt

from benchmarks._report import parser, print_table, save, timed
from sc_sbm import core, metrics, toy

N_POINTS, N_SCORED, N_DRAWN = 50_000, 10_000, 4000
ROLLS = [(toy.swiss_roll, epsilon) for epsilon in (0.01, 0.1, 1.0)]
STARTS = [[-2.0, -1.7], [-1.8, 1.8], [2.1, 1.6], [0.0, 0.1]]
OTHERS = [(pair, 0.1) for pair in (toy.moons, toy.eight_gaussians, toy.checkerboard)]


def fit(pair: Callable, epsilon: float) -> tuple[core.Bridge, float]:
    return timed(core.fit, *pair(N_POINTS), epsilon=epsilon, plan="minibatch", progress=False)


def draw(bridges: list[core.Bridge], out: Path) -> None:
    figure, axes = plt.subplots(1, 4, figsize=(13, 3.6), layout="constrained", sharex=True, sharey=True)
    x0, x1 = toy.swiss_roll(N_DRAWN, rng=1)
    for ax, bridge in zip(axes[1:], bridges, strict=False):
        toy.plot_bridge(
            bridge, x0, starts=STARTS, title=f"ε = {bridge.epsilon:g}", ax=ax, legend=ax is axes[1]
        )
    toy.plot_bridge(None, x0, x1, title="data", ax=axes[0])
    save(figure, out / "swiss_roll.png")

    figure, axes = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
    for ax, (pair, _), bridge in zip(axes, OTHERS, bridges[len(ROLLS) :], strict=True):
        toy.plot_bridge(bridge, pair(N_DRAWN, rng=1)[0], title=pair.__name__, ax=ax, legend=ax is axes[0])
    save(figure, out / "toy_pairs.png")


def main() -> None:
    options = parser(__doc__).parse_args()
    core.fit(*toy.moons(100), epsilon=1.0)  # The first fit of a process pays for imports.
    bridges, rows = [], []
    for pair, epsilon in ROLLS + OTHERS:
        bridge, seconds = fit(pair, epsilon)
        bridges.append(bridge)
        rows.append([f"`{pair.__name__}`", f"{epsilon:g}", f"{seconds:.1f} s"])
        if not options.timings:
            x0, x1 = pair(N_SCORED, rng=1)
            rows[-1] += [f"{metrics.energy_distance(x, x1):.4f}" for x in (bridge.sample(x0), x0)]
    header = ["pair", "ε", "fit", "energy distance, fitted target", "energy distance, source"]
    print_table("Toy pairs", header[: len(rows[0])], rows)
    if not options.timings:
        draw(bridges, options.out)


if __name__ == "__main__":
    main()
