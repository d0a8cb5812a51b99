"""Score the solver on the rebuilt mixtures benchmark, beside the figures of the LightSB-M paper."""

from __future__ import annotations

import warnings
from collections import defaultdict
from functools import partial
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from benchmarks._report import parser, print_table, save, timed
from sc_sbm import benchmark, core
from sc_sbm._progress import progress_bar

EPSILONS, DIMENSIONS = (0.1, 1.0, 10.0), (2, 16, 64, 128)
PLANS = ("independent", "minibatch", "true")
N_POINTS, N_DRAWS, N_TIMED = 400_000, 1000, 1000
# One rule for every pair. The short budget compares the plans, whose minibatches are costly.
SETTINGS = {
    "both": {"n_components": 10, "n_steps": 800, "batch_size": 2048, "learning_rate": 0.015},
    "matching": {"objective": "matching", "n_components": 10},
    "short": {"objective": "matching", "n_components": 10, "n_steps": 1000, "batch_size": 256},
    "defaults": {},
}
LABELS = {
    "both": "{}",
    "matching": "{}, matching alone",
    "short": "{}, short matching",
    "defaults": "defaults",
}
RUNS = [
    *product(["both"], PLANS),
    ("defaults", "independent"),
    ("matching", "independent"),
    *product(["short"], PLANS),
]
# A million draws a score: too slow to repeat for every run.
SAMPLED = ("*the true bridge*", "independent", "independent, matching alone")
N_SAMPLING_INPUTS = 100

# Gushchin et al. (2024), in the order of the columns here.
PAPER_CONDITIONAL = {
    "independent": (0.04, 0.18, 0.77, 1.66, 0.09, 0.18, 0.47, 1.2, 0.12, 0.19, 0.36, 0.71),
    "minibatch": (0.02, 0.1, 0.56, 1.32, 0.09, 0.18, 0.46, 1.2, 0.13, 0.18, 0.36, 0.71),
    "true": (0.02, 0.1, 0.49, 1.16, 0.09, 0.18, 0.47, 1.2, 0.13, 0.18, 0.36, 0.69),
}
PAPER_TARGET = {
    "independent": (0.02, 0.03, 0.2, 0.46, 0.005, 0.04, 0.11, 0.27, 0.07, 0.03, 0.11, 0.21),
    "minibatch": (0.005, 0.07, 0.27, 0.63, 0.002, 0.04, 0.12, 0.36, 0.04, 0.07, 0.11, 0.23),
    "true": (0.02, 0.03, 0.21, 0.55, 0.011, 0.03, 0.11, 0.26, 0.016, 0.04, 0.09, 0.21),
}
PAPER_SECONDS = {3: 0.046, 10: 0.19, 30: 0.365, 100: 1.268, 300: 3.931, 1000: 12.61, None: 0.00058}
PAPER_STEP_ERRORS = {10: 1.53, 50: 0.22, 100: 0.126, 200: 0.102, 500: 0.09, None: 0.09}

Fits = dict[tuple[str, str], core.Bridge]


def fit_all(pair: benchmark.MixturesPair, runs: list[tuple[str, str]]) -> Fits:
    x0, x1 = (draw(N_POINTS, seed).astype(np.float32) for seed, draw in ((1, pair.source), (2, pair.target)))
    fit = partial(core.fit, x0, x1, epsilon=pair.bridge.epsilon, progress=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", core.ConvergenceWarning)  # The table marks these fits.
        return {
            (setting, plan): fit(plan=pair.pairs if plan == "true" else plan, **SETTINGS[setting])
            for setting, plan in runs
        }


def label(setting: str, plan: str) -> str:
    return LABELS[setting].format(plan)


def method(n_steps: int | None) -> str:
    return "direct" if n_steps is None else f"Euler–Maruyama, {n_steps} steps"


def static_scores(pair: benchmark.MixturesPair, fits: Fits) -> dict[tuple[str, str], str]:
    conditional = partial(benchmark.conditional_uvp, pair, progress=False)
    scores = {}
    for run, bridge in fits.items():
        mark = "" if bridge.diagnostics.converged else "†"
        scores["exact", label(*run)] = f"{conditional(bridge):.3f}{mark}"
    for name, bridge in {
        "*the true bridge*": pair.bridge,
        **{label(*run): b for run, b in fits.items()},
    }.items():
        scores["target", name] = f"{benchmark.target_uvp(pair, bridge):.3f}"
        if name in SAMPLED:
            scores["sampled", name] = f"{conditional(bridge, n_draws=N_DRAWS):.3f}"
    return scores


def report_static(columns: dict[tuple[float, int], dict[tuple[str, str], str]]) -> None:
    tables = defaultdict(list)
    for table, name in next(iter(columns.values())):
        tables[table].append([name, *(scores[table, name] for scores in columns.values())])
    for table, paper in (("sampled", PAPER_CONDITIONAL), ("target", PAPER_TARGET)):
        tables[table] += [[f"paper, {plan}", *figures] for plan, figures in paper.items()]
    header = ["ε / D", *(f"{epsilon:g} / {n_dims}" for epsilon, n_dims in columns)]
    print_table("cBW-UVP from exact moments, % († not converged)", header, tables["exact"])
    print_table(f"cBW-UVP from {N_DRAWS:,} draws an input, %", header, tables["sampled"])
    print_table("BW-UVP, %", header, tables["target"])


def report_dynamic(divergences: dict[float, dict[str, benchmark.DynamicKL]], out: Path) -> None:
    panels = list(product(divergences, ("forward", "reverse")))
    names = list(divergences[EPSILONS[0]])
    rows = [[name, *(f"{getattr(divergences[e][name], way):.4f}" for e, way in panels)] for name in names]
    print_table("Dynamic KL at D = 16", ["plan", *(f"ε = {e:g}, {way}" for e, way in panels)], rows)

    figure, axes = plt.subplots(1, len(panels), figsize=(12, 3.4), layout="constrained", sharey=True)
    for ax, (epsilon, way) in zip(axes, panels, strict=True):
        for name, kl in divergences[epsilon].items():
            style = ":" if "short" in name else "--" if "matching" in name else "-"
            color = f"C{PLANS.index(name.split(',')[0])}"
            ax.semilogy(kl.times, getattr(kl, f"{way}_curve"), style, color=color, label=name)
        ax.set(title=f"ε = {epsilon:g}, {way}", xlabel="time")
    axes[0].set_ylabel("mean squared error of the drift")
    figure.legend(handles=axes[0].lines, loc="outside lower center", ncols=4, frameon=False)
    save(figure, out / "mixtures_dynamic_kl.png")


def report_step_errors(pair: benchmark.MixturesPair, bridge: core.Bridge) -> None:
    score = partial(
        benchmark.conditional_uvp, pair, bridge, n_inputs=N_SAMPLING_INPUTS, n_draws=N_DRAWS, progress=False
    )
    rows = [[method(n), f"{score(n_steps=n):.3f}", paper] for n, paper in PAPER_STEP_ERRORS.items()]
    print_table("Error of sampling", ["method", "cBW-UVP, %", "paper"], rows)


def report_timings(pair: benchmark.MixturesPair, bridge: core.Bridge) -> None:
    x0, rows = pair.source(N_TIMED), []
    for n_steps, paper in PAPER_SECONDS.items():
        draw = bridge.sample if n_steps is None else partial(bridge.simulate, n_steps=n_steps)
        seconds = np.median([timed(draw, x0)[1] for _ in range(3)])
        rows.append([method(n_steps), f"{seconds:.2g}", paper])
    print_table(f"Time to draw {N_TIMED:,} endpoints", ["method", "seconds", "paper"], rows)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--objective", choices=SETTINGS, help="run only the fits with this setting")
    options = arguments.parse_args()
    runs = [run for run in RUNS if options.objective in (None, run[0])]
    if not options.timings:
        columns, divergences = {}, {}
        for epsilon, n_dims in progress_bar(list(product(EPSILONS, DIMENSIONS)), "Pairs"):
            pair = benchmark.MixturesPair(n_dims, epsilon)
            fits = fit_all(pair, runs)
            columns[epsilon, n_dims] = static_scores(pair, fits)
            if n_dims == 16 and epsilon <= 1:
                traced = {label(*run): bridge for run, bridge in fits.items() if run[0] != "defaults"}
                divergences[epsilon] = {name: benchmark.dynamic_kl(pair, b) for name, b in traced.items()}
        report_static(columns)
        if options.objective != "defaults":
            report_dynamic(divergences, options.out)
    if options.objective not in (None, "both"):
        return

    pair = benchmark.MixturesPair(16, 0.1)
    (bridge,) = fit_all(pair, [("both", "independent")]).values()
    if not options.timings:
        report_step_errors(pair, bridge)
    report_timings(pair, bridge)


if __name__ == "__main__":
    main()
