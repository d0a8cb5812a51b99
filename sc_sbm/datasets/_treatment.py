"""A simulated experiment with arms, replicates, a shared control and clones, whose effect is known."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.sparse import csr_matrix

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm.datasets import _branching, _lineage
from sc_sbm.datasets._lineage import FATES
from sc_sbm.datasets._pca import add_pca

_CONTROL, _ARMS = "untreated", ("vehicle", "drug")
_LATER_DAYS = (4.0, 8.0)
_N_GENES = 100
_CELLS_PER_CLONE = 2  # on average, in one sample on one day
_SISTERS_SPREAD = 0.15
_REPLICATES_SPREAD = 0.08


def treatment(n_cells: int = 300, *, n_replicates: int = 4, effect: float = 0.6, rng: Seed = 0) -> AnnData:
    """Simulate a barcoded pool of progenitors that is split between a vehicle and a drug.

    The cells and the invented genes are those of :func:`branching`. The pool is sampled once on day 0, and
    each replicate of each arm on days 4 and 8. Just after day 0 the drug pushes every cell's hidden state
    toward ``Ery``, which changes the fates of undecided cells most. Each replicate adds a small push of its
    own in a random direction. Fit with ``group_key="sample", control="untreated"``.

    Parameters
    ----------
    n_cells
        Number of cells of each sample on each day. At least 10.
    n_replicates
        Number of samples in each arm.
    effect
        The length of the drug's push; the states of day 0 have a standard deviation of 0.7. With 0 the arms
        differ by chance alone.
    rng
        Seed or generator.

    Returns
    -------
    anndata.AnnData
        With ``X``, ``layers["counts"]``, ``var``, the PCA, ``obs["day"]`` and ``obs["cell_type"]`` as in
        :func:`branching`, and:

        - ``obs["sample"]``: ``untreated``, ``vehicle_1``, …, ``drug_1``, …; ``obs["condition"]``:
          ``untreated``, ``vehicle`` or ``drug``.
        - ``obs["clone"]``: the cell's founder in the pool. Clones span days and samples.
        - ``obsm["true_fates_vehicle"]`` and ``obsm["true_fates_drug"]``: the probability of each fate on
          day 8 in that arm, without a replicate's own push; NaN for the other arm's cells.
          ``uns["true_fates_names"]`` names the columns.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.treatment(50, n_replicates=2)
    >>> adata.obs["sample"].cat.categories.tolist()
    ['untreated', 'vehicle_1', 'vehicle_2', 'drug_1', 'drug_2']
    """
    n_cells, n_replicates = _checks.count(n_cells, "n_cells", 10), _checks.count(n_replicates, "n_replicates")
    effect, rng = (0.0 if effect == 0 else _checks.positive(effect, "effect")), _checks.generator(rng)
    toward_ery = _lineage.leanings(np.eye(2))[:, FATES.index("Ery")]
    pushes = dict(zip(_ARMS, (np.zeros(2), effect * toward_ery), strict=True))
    obs, states = _cultures(n_cells, n_replicates, pushes, rng)
    days = obs["day"].to_numpy()
    maturity = rng.normal(days, np.sqrt(0.1 + 0.04 * days))
    obs["cell_type"] = _branching._cell_types(states, maturity, days)

    var, means = _branching._genes(_lineage.leanings(states), maturity, _N_GENES, rng)
    counts = _branching._sequence(means, rng)
    totals = counts.sum(axis=1, keepdims=True)
    expression = np.log1p(counts * (np.median(totals) / totals)).astype(np.float32)
    adata = AnnData(csr_matrix(expression), obs=obs.rename(index="cell{}".format), var=var)
    adata.layers["counts"] = csr_matrix(counts)
    add_pca(adata, expression, _branching._N_PCS)

    pushed = np.concatenate([states + np.outer(days == 0, push) for push in pushes.values()])
    fates = _lineage.fate_probabilities(pushed, np.tile(days, len(_ARMS)))
    for arm, own in zip(_ARMS, np.split(fates, len(_ARMS)), strict=True):
        own[~obs["condition"].isin([_CONTROL, arm])] = np.nan
        adata.obsm[f"true_fates_{arm}"] = own
    adata.uns["true_fates_names"] = np.array(FATES, dtype=object)
    adata.uns["cell_type_colors"] = np.array(list(_branching._COLORS.values()), dtype=object)
    return adata


def _cultures(
    n_cells: int, n_replicates: int, pushes: dict[str, np.ndarray], rng: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    """Raise and sample every culture; give the cells' table and their hidden states."""
    founders = _lineage.sample_states(n_cells // _CELLS_PER_CLONE, 0, rng)
    samples = [(0.0, _CONTROL, _CONTROL, np.zeros(2))]
    for arm, push in pushes.items():
        for number, own in enumerate(rng.normal(push, _REPLICATES_SPREAD, (n_replicates, 2)), 1):
            samples += [(day, f"{arm}_{number}", arm, own) for day in _LATER_DAYS]
    tables, states = [], []
    for day, sample, condition, push in samples:
        clones = rng.integers(len(founders), size=n_cells)
        states.append(_lineage.advance(rng.normal(founders[clones] + push, _SISTERS_SPREAD), 0, day, rng))
        tables.append(pd.DataFrame({"day": day, "sample": sample, "condition": condition, "clone": clones}))
    obs = pd.concat(tables, ignore_index=True)
    for column in ("sample", "condition"):
        obs[column] = pd.Categorical(obs[column], obs[column].unique())
    obs["clone"] = pd.Categorical(obs["clone"]).rename_categories("clone{}".format)
    return obs, np.concatenate(states)
