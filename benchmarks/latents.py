"""Unpaired translation in latent space: digits, a fit at FFHQ's size, and FFHQ's latents if you have them."""

from __future__ import annotations

import time
from itertools import permutations
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn.svm import SVC

from benchmarks._report import parser, print_table, save, timed
from sc_sbm import alae

EPSILONS = (0.01, 0.1, 1.0, 10.0)
PAIRS = [(digit, (digit + 5) % 10) for digit in range(10)]
N_DRAWS = 10


def distances(draws: np.ndarray, sources: np.ndarray, known: np.ndarray, held_out: np.ndarray) -> list[float]:
    """Score the first draws, the inputs, and as many known targets against the held-out targets."""
    return [alae.frechet_distance(x, held_out) for x in (draws[:, 0], sources, known[: len(sources)])]


def digits_picture(digits: alae.Groups, autoencoder: alae.Autoencoder, out: Path) -> None:
    figure, axes = plt.subplots(1, len(EPSILONS), figsize=(10, 3.6), layout="constrained")
    x0, x1, inputs = digits.train(7), digits.train(2), digits.test(7)[:6]
    for ax, epsilon in zip(axes, EPSILONS, strict=True):
        bridge = alae.fit(x0, x1, autoencoder=autoencoder, epsilon=epsilon, covariance="full", progress=False)
        translations = alae.translate(bridge, inputs, autoencoder=autoencoder, n_draws=4)
        alae.plot_grid(inputs, translations, ax=ax)
        ax.set_title(f"7 → 2, ε = {epsilon:g}")
    save(figure, out / "latents_digits.png")


def digits_tables(digits: alae.Groups, autoencoder: alae.Autoencoder) -> None:
    # Half of the test images train the classifier, on pixels. The other half are translated.
    seen = [digits.test(digit)[1::2].reshape(-1, 64) for digit in range(10)]
    classifier = SVC(C=10).fit(np.concatenate(seen), np.repeat(range(10), list(map(len, seen))))
    train = [autoencoder.encode(digits.train(digit)) for digit in range(10)]
    test = [autoencoder.encode(digits.test(digit)[::2]) for digit in range(10)]

    def taken_for(digit: int, images: np.ndarray) -> np.ndarray:
        return classifier.predict(images.reshape(-1, 64)) == digit

    rows, frechet = [], np.empty((len(PAIRS), 3))
    for covariance, epsilon in [*(("full", epsilon) for epsilon in EPSILONS), ("diag", 0.1)]:
        hits, spreads = [], []
        for index, (source, target) in enumerate(PAIRS):
            bridge = alae.fit(
                train[source], train[target], epsilon=epsilon, covariance=covariance, progress=False
            )
            draws = alae.translate(bridge, test[source], n_draws=N_DRAWS)
            images = autoencoder.decode(draws)
            hits.append(taken_for(target, images))
            spreads.append(images.var(axis=1, ddof=1).mean() ** 0.5)
            frechet[index] = distances(draws, test[source], train[target], test[target])
        worst = int(np.argmin([hit.mean() for hit in hits]))
        shares = f"{np.concatenate(hits).mean():.1%}", f"{hits[worst].mean():.1%} (to {PAIRS[worst][1]})"
        rows.append([covariance, epsilon, *shares, f"{np.mean(spreads):.3f}", f"{frechet[:, 0].mean():.1f}"])
    header = ["covariance", "ε", "taken for the target", "worst pair", "spread of draws", "Fréchet distance"]
    print_table(f"{sum(map(len, test))} held-out digits, {N_DRAWS} draws each", header, rows)

    real = np.concatenate([taken_for(digit, digits.test(digit)[::2]) for digit in range(10)])
    references = [
        ["real held-out digits that the classifier gets right", f"{real.mean():.1%}"],
        ["Fréchet distance of the untranslated inputs", f"{frechet[:, 1].mean():.1f}"],
        ["Fréchet distance of real training digits", f"{frechet[:, 2].mean():.1f}"],
    ]
    print_table("For comparison", ["reference", "value"], references)


def simulated_latents(n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw 512 correlated dimensions around 20 centres."""
    mixing = rng.normal(size=(512, 512)) / np.sqrt(np.arange(1, 513))[:, None] / 5
    centers = rng.normal(size=(20, 512))
    return ((centers[rng.integers(20, size=n)] + rng.normal(size=(n, 512))) @ mixing).astype(np.float32)


def timing_table() -> None:
    rng = np.random.default_rng(0)
    x0, x1 = simulated_latents(60_000, rng), simulated_latents(60_000, rng)
    rows = []
    for n_components in (None, 10):
        begun = time.process_time()
        bridge, seconds = timed(alae.fit, x0, x1, n_components=n_components, progress=False)
        times = f"{seconds:.1f} s", f"{time.process_time() - begun:.1f} s"
        rows.append([n_components, *times, bridge.diagnostics and bridge.diagnostics.converged])
    header = ["`n_components`", "wall", "processor", "converged"]
    print_table("A fit on 60,000 × 512 simulated latents a side", header, rows)


def faces_table(folder: Path) -> None:
    faces, rows = alae.load_latents(folder), []
    for source, target in [*permutations(["man", "woman"]), *permutations(["adult", "child"])]:
        known, inputs = faces.train(target), faces.test(source)
        draws = alae.translate(alae.fit(faces.train(source), known), inputs, n_draws=1)
        scores = distances(draws, inputs, known, faces.test(target))
        rows.append([f"{source} → {target}", *(f"{score:.2f}" for score in scores)])
    print_table("Fréchet distance on latents", ["split", "translated", "untranslated", "real"], rows)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--ffhq", type=Path, help="score the published latents in this folder instead")
    options = arguments.parse_args()
    if options.ffhq:
        faces_table(options.ffhq)
    elif options.timings:
        timing_table()
    else:
        digits = alae.load_digits()
        autoencoder = alae.train_autoencoder(digits.train(), progress=False)
        digits_tables(digits, autoencoder)
        digits_picture(digits, autoencoder, options.out)


if __name__ == "__main__":
    main()
