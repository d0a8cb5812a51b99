"""A moderated t test between replicates, for many genes at once.

Each gene's variance is drawn toward that of genes with like sampling noise, as in limma's trend (Smyth 2004,
Law et al. 2014). It is never taken to be less than the sampling of cells alone would give.
"""

from __future__ import annotations

import numpy as np
from scipy.special import digamma, polygamma, stdtr, stdtrit

# Genes vary together, so all of them are worth no more than a few further replicates.
_MOST_PRIOR_FREEDOM = 10
_GENES_PER_TERM = 20


def moderated_test(
    means: list[np.ndarray], noises: list[np.ndarray], allowance: np.ndarray, *, paired: bool
) -> dict[str, np.ndarray]:
    """Test whether the second of two `means`, replicates × genes, differs by more than an `allowance`.

    `noises` are the means' variances from the sampling of cells. Genes that never vary get a p-value of NaN.
    """
    difference = means[1].mean(axis=0) - means[0].mean(axis=0)
    if paired:
        means, noises = [means[1] - means[0]], [noises[0] + noises[1]]
    freedom = sum(len(own) - 1 for own in means)
    variance = sum(np.square(own - own.mean(axis=0)).sum(axis=0) for own in means) / freedom
    noise = sum((len(own) - 1) * own.mean(axis=0) for own in noises) / freedom
    variance, total_freedom = _moderated(np.asarray(variance), np.asarray(noise), freedom)
    between = (variance - noise).clip(min=0)
    error = np.sqrt(sum((between + own.mean(axis=0)) / len(own) for own in noises))
    half, error = allowance + stdtrit(total_freedom, 0.975) * error, np.where(error > 0, error, np.nan)
    # Against an interval of no effect, as in McCarthy and Smyth's TREAT (2009).
    pvalue = sum(stdtr(total_freedom, (side * allowance - np.abs(difference)) / error) for side in (-1, 1))
    return {
        "difference": difference,
        "lower": difference - half,
        "upper": difference + half,
        "pvalue": np.minimum(pvalue, 1),
    }


def _moderated(variance: np.ndarray, noise: np.ndarray, freedom: int) -> tuple[np.ndarray, float]:
    """Return the genes' variances with their prior, and the degrees of freedom of both."""
    known = (variance > 0) & (noise > 0)
    if not (n_terms := min(known.sum() // _GENES_PER_TERM, 3)):
        return variance, freedom
    terms = np.vander(np.log(noise[known]) - np.log(noise[known]).mean(), n_terms)
    logs = np.log(variance[known]) - digamma(freedom / 2) + np.log(freedom / 2)
    trend = terms @ np.linalg.lstsq(terms, logs, rcond=None)[0]
    excess = np.square(logs - trend).sum() / (len(logs) - n_terms) - polygamma(1, freedom / 2)
    grid = np.geomspace(_MOST_PRIOR_FREEDOM, 0.01, 200)
    prior_freedom = float(np.interp(excess, polygamma(1, grid / 2), grid))
    prior = variance.copy()
    prior[known] = np.exp(trend + digamma(prior_freedom / 2) - np.log(prior_freedom / 2))
    return (prior_freedom * prior + freedom * variance) / (prior_freedom + freedom), prior_freedom + freedom
