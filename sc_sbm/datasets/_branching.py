"""A simulated differentiation whose fate probabilities and driver genes are known."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.sparse import csr_matrix
from scipy.special import expit

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm.datasets import _lineage
from sc_sbm.datasets._lineage import DAYS, FATES
from sc_sbm.datasets._pca import add_pca

_COLORS = {"Progenitor": "#999999", "Ery": "#d55e00", "Mo/Neu": "#0072b2", "Mast": "#009e73"}
_DRIVERS_PER_FATE = 5
_N_PCS = 20
_FEWEST_CELLS = 2 * len(DAYS)
_FEWEST_GENES = 60
_DIFFERENTIATED_LEANING = 2.5
_DIFFERENTIATED_MATURITY = 3.5
_INVERSE_DISPERSION = 30.0


def branching(n_cells: int = 4200, *, n_genes: int = 200, rng: Seed = 0) -> AnnData:
    """Simulate progenitors that commit to two common fates and a rare one.

    Each cell has a hidden lineage state that follows a stochastic differential equation: it starts with a
    slight lean, which noise can overturn early on and which hardens over the days. Separate cells are
    sampled on days 0, 1, 2, 4, 5.5 and 8; none divides or dies, and the samples are stratified so that
    every day holds nearly the same shares of eventual fates. About 7% become ``Mast``, and the rest ``Ery``
    or ``Mo/Neu``. Nothing is downloaded, and the genes are invented:

    - *driver* genes, five for each fate, follow the lineage state from day 0 and so foretell the fate;
    - *marker* genes switch on only as a cell matures into its type;
    - *maturation* genes rise or fall with age, whatever the fate;
    - *noise* genes do not change.

    Parameters
    ----------
    n_cells
        Number of cells in all, shared evenly among the days. At least 12.
    n_genes
        Number of genes. At least 60.
    rng
        Seed or generator.

    Returns
    -------
    anndata.AnnData
        With these fields:

        - ``X`` and ``layers["counts"]``: log-normalised expression and negative binomial counts, sparse.
        - ``obs["day"]``; ``obs["cell_type"]``: ``Progenitor`` or a fate (always a fate on day 8), with
          its colours in ``uns["cell_type_colors"]``.
        - ``obsm["X_pca"]``, ``varm["PCs"]`` and ``uns["pca"]``: 20 principal components of ``X``.
        - ``obsm["true_fates"]``: the probability of each fate on day 8, given the cell's hidden state.
          ``uns["true_fates_names"]`` names the columns.
        - ``var["role"]``: the kind of gene; ``var["driver_of"]``: a driver's fate, else ``""``.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.branching(600)
    >>> adata.shape
    (600, 200)
    >>> adata.uns["true_fates_names"].tolist()
    ['Ery', 'Mo/Neu', 'Mast']
    """
    n_cells = _checks.count(n_cells, "n_cells", _FEWEST_CELLS)
    n_genes, rng = _checks.count(n_genes, "n_genes", _FEWEST_GENES), _checks.generator(rng)
    days = np.sort(np.resize(DAYS, n_cells))
    states = np.concatenate([_lineage.sample_states(int((days == day).sum()), day, rng) for day in DAYS])
    # An age of its own for each cell, a Brownian motion about the day. It has no bearing on the fate.
    maturity = rng.normal(days, np.sqrt(0.1 + 0.04 * days))

    var, means = _genes(_lineage.leanings(states), maturity, n_genes, rng)
    counts = _sequence(means, rng)
    totals = counts.sum(axis=1, keepdims=True)
    expression = np.log1p(counts * (np.median(totals) / totals)).astype(np.float32)

    obs = pd.DataFrame({"day": days, "cell_type": _cell_types(states, maturity, days)})
    adata = AnnData(csr_matrix(expression), obs=obs.rename(index="cell{}".format), var=var)
    adata.layers["counts"] = csr_matrix(counts)
    add_pca(adata, expression, _N_PCS)
    adata.obsm["true_fates"] = _lineage.fate_probabilities(states, days)
    adata.uns["true_fates_names"] = np.array(FATES, dtype=object)
    adata.uns["cell_type_colors"] = np.array(list(_COLORS.values()), dtype=object)
    return adata


def _cell_types(states: np.ndarray, maturity: np.ndarray, days: np.ndarray) -> pd.Categorical:
    has_leant = _lineage.leanings(states).max(axis=1) > _DIFFERENTIATED_LEANING
    has_type = (has_leant & (maturity > _DIFFERENTIATED_MATURITY)) | (days == DAYS[-1])
    return pd.Categorical.from_codes(np.where(has_type, 1 + _lineage.nearest_fate(states), 0), list(_COLORS))


def _genes(
    leanings: np.ndarray, maturity: np.ndarray, n_genes: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    """Give the table of genes, and the expected count of each in each cell."""
    rows: list[tuple[str, str, str]] = []
    blocks = []

    def add(stem: str, role: str, activity: np.ndarray, peak: float, driver_of: str = "") -> None:
        n_added = activity.shape[1]
        rows.extend((f"{stem}{number + 1}", role, driver_of) for number in range(n_added))
        blocks.append(0.05 + peak * rng.lognormal(0, 0.3, n_added) * activity)

    def switch(signal: np.ndarray, first: float, last: float, width: float, n_added: int) -> np.ndarray:
        """Turn genes on one after another, at thresholds from `first` to `last`."""
        return expit((signal[:, None] - np.linspace(first, last, n_added)) / width)

    n_each = n_genes // 10
    is_mature = expit((maturity[:, None] - _DIFFERENTIATED_MATURITY - 1) / 0.5)
    for fate, leaning in zip(FATES, leanings.T, strict=True):
        stem = fate.replace("/", "")
        add(f"{stem}Driver", "driver", switch(leaning, 1.0, 2.0, 0.8, _DRIVERS_PER_FATE), 100, fate)
        add(f"{stem}Marker", "marker", is_mature * switch(leaning, 2.7, 3.3, 0.25, n_each), 6)
    add("Stem", "maturation", 1 - switch(maturity, 1, 6, 1.5, n_each), 15)
    add("Mature", "maturation", switch(maturity, 2, 7, 1.5, n_each), 15)
    add("Noise", "noise", np.ones((len(maturity), n_genes - len(rows))), 25)
    names, roles, fates = zip(*rows, strict=True)
    var = pd.DataFrame({"role": pd.Categorical(roles), "driver_of": pd.Categorical(fates)}, index=list(names))
    return var, np.hstack(blocks)


def _sequence(means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw negative binomial counts, with a library size for each cell."""
    means = means * rng.lognormal(0, 0.25, (len(means), 1))
    return rng.poisson(rng.gamma(_INVERSE_DISPERSION, means / _INVERSE_DISPERSION)).astype(np.int32)
