"""Placing new cells in the fitted embedding, by their genes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from anndata import AnnData

from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.embedding import Embedding, dense, read_embedding
from sc_sbm._anndata.gene_names import GeneNames, var_column
from sc_sbm._anndata.genes import Expression
from sc_sbm._genes.linear_map import EXACT, LinearMap, find_map
from sc_sbm._messages import listing, logger, warn
from sc_sbm._numerics.neighbors import nearest
from sc_sbm._progress import progress_bar

_CELLS, _PROBED_CELLS, _NEIGHBOR = 4000, 500, 15
# Shares of the embedding's variance that may be missed: without a warning, at all, and in the learned cells.
# Weinreb's published PCA, which its genes give only roughly, passes; its UMAP, and a PCA's tanh, do not.
_QUIET_MISS, _MOST_MISS, _MOST_MISFIT = 0.02, 0.5, 0.05
# By how much a query's totals may lie outside the reference's: without a warning, and at all.
_QUIET_LEVEL, _MOST_LEVEL = 1.1, 10
_NOT_LINEAR = (
    "An integrated or nonlinear embedding needs its own method's mapping, such as scArches or Symphony. A "
    "PCA is reproduced from the cells, genes and values that it was computed from: keep those, or run "
    "sc.pp.pca and sc_sbm.tl.fit_bridge again."
)


@dataclass(frozen=True)
class _Values:
    """A matrix as ``offset + factor × values``. `columns` has each gene of the fitted object there, or -1."""

    expression: Expression
    columns: np.ndarray
    factor: np.ndarray
    offset: np.ndarray

    @classmethod
    def readings(cls, data: AnnData, expression: Expression, columns: np.ndarray) -> list[_Values]:
        """Return a matrix as it was before ``sc.pp.scale``, if `var` allows, and as it is."""
        plain = cls(expression, columns, np.ones(len(columns)), np.zeros(len(columns)))
        if (scaling := _stored_scaling(data)) is None or expression.name.endswith(".raw.X"):
            return [plain]
        (mean, scale), genes = (part[columns] for part in scaling), np.flatnonzero(columns >= 0)
        if expression.is_scaled(columns[genes]):
            return [cls(expression, columns, scale, mean), plain]
        # `zero_center=False` leaves no negative values, and the stored means tell whether it was applied.
        readings = [plain, cls(expression, columns, scale, plain.offset)]
        return [min(readings, key=lambda own: np.abs(own.probe(genes).mean(axis=0) - mean[genes]).sum())]

    def read(self, rows: np.ndarray, genes: np.ndarray) -> np.ndarray:
        return self.expression.read(rows, self.columns[genes]) * self.factor[genes] + self.offset[genes]

    def probe(self, genes: np.ndarray) -> np.ndarray:
        n_cells = self.expression.n_cells
        return self.read(at_most(np.arange(n_cells), _PROBED_CELLS, np.random.default_rng(0)), genes)


def project(
    adata: AnnData, fitted: Embedding, query: AnnData, expression: Expression, names: GeneNames
) -> tuple[np.ndarray, dict[str, Any]]:
    """Return the positions of the cells of `query`, and a record of the map. `names` are those of `adata`."""
    columns = expression.genes.places_of(names)
    if (columns < 0).all():
        hint = expression.genes.elsewhere(list(names.all)) or names.elsewhere(list(expression.genes.all))
        raise ValueError(
            f"`query` has none of the genes of adata: it has {listing(expression.genes.all[:3])}, and adata "
            f"{listing(names.all[:3])}. {hint or 'Name them alike, or pass `gene_symbols`.'}"
        )
    theirs, sources = _on_one_scale(adata, _Values.readings(query, expression, columns))
    embedding = read_embedding(adata, fitted.key, None)
    rows = at_most(np.flatnonzero(embedding.finite), _CELLS, np.random.default_rng(0))
    positions, found = embedding.take(rows).astype(np.float64), []
    for source, whole in _maps(adata, fitted, sources, rows, positions):
        found.append((whole.miss, source, whole))
        if whole.miss < EXACT:
            break
    _, source, whole = min(found, key=lambda trial: trial[0])
    most_miss, cause = _tolerated_miss(positions[:, : fitted.n_dims]), _NOT_LINEAR
    way, missing = whole, columns[whole.genes] < 0
    is_linear = whole.misfit <= _MOST_MISFIT and whole.miss <= most_miss
    if is_linear and missing.any():
        way = whole.only(~missing)
        if len(way.genes):
            way = way.regressed(source.read(rows, way.genes), positions, fitted.n_dims)
        cause = (
            f"`query` lacks {missing.sum():,} of its {len(missing):,} genes, or has their names twice: "
            f"{listing(names.all[whole.genes[missing]], 4)}. Keep all genes in `query`, or compute the PCA "
            "on the shared ones and fit again."
        )
    said = f"The map from the genes reproduces {max(1 - way.miss, 0):.1%} of the variance of {fitted.key!r}"
    if not is_linear or way.miss > most_miss:
        raise ValueError(f"{said}, too little to place cells among their like. {cause}")
    if way.miss > _QUIET_MISS or missing.any():
        warn(f"{said}, so positions and fates are approximate. {cause}")
    logger.info("%s.", said)
    record = {"use_rep": fitted.key, "source": source.expression.name, "r2": float(1 - way.miss)}
    record |= {"n_genes": len(way.genes), "n_missing": int(missing.sum())}
    return _placed(theirs, way, adata.n_obs).astype(embedding.dtype), record


def _tolerated_miss(x: np.ndarray) -> float:
    """Let a cell be misplaced as far as noise moves it: by half the squared distance to a neighbour."""
    noise = nearest(x, x[:: max(len(x) // _PROBED_CELLS, 1)], _NEIGHBOR)[1].max(axis=1).mean() / 2
    return float(np.clip(noise / x.var(axis=0).sum(), _QUIET_MISS, _MOST_MISS))


def _placed(values: _Values, way: LinearMap, n_fitted: int) -> np.ndarray:
    rows, placed, sums = np.arange(values.expression.n_cells), [], np.zeros((2, len(way.genes)))
    for part in progress_bar(values.expression.chunks(rows), "Projecting cells"):
        block = values.read(rows[part], way.genes)
        placed.append(way(block))
        sums += block.sum(axis=0), np.square(block).sum(axis=0)
    # By chance, the median gene of a sample lies 0.67 standard errors from the population's mean of zero.
    varied = sums[:, sums[1] > 0]
    if len(rows) != n_fitted and varied.size and np.median(np.abs(varied[0]) / np.sqrt(varied[1])) < 0.2:
        warn(
            f"{values.expression.name} seems centred on its own mean, which moves its cells to the middle of "
            "the fitted ones. Pass its values from before sc.pp.scale."
        )
    return np.vstack(placed)


def _maps(
    adata: AnnData, fitted: Embedding, sources: list[_Values], rows: np.ndarray, positions: np.ndarray
) -> Iterator[tuple[_Values, LinearMap]]:
    """Yield the best map from each matrix, and each set of genes that a PCA may have used."""
    stored = [np.nan_to_num(dense(adata.varm[name])) for name in (fitted.key, "PCs") if name in adata.varm]
    loadings, variable = stored[0] if stored else None, var_column(adata, "highly_variable")
    masks = [] if loadings is None else [loadings.any(axis=1)]
    masks += [] if variable is None else [variable.isin([True]).to_numpy()]
    masks = list(
        {mask.tobytes(): mask for mask in [*masks, np.ones(adata.n_vars, bool)] if mask.any()}.values()
    )
    scaling, everyone = _stored_scaling(adata), np.arange(adata.n_obs)
    for mask, source in progress_bar([(mask, own) for mask in masks for own in sources], "Finding the map"):
        if not len(genes := np.flatnonzero(mask & (source.columns >= 0))):
            continue
        mean, variance = (part[source.columns[genes]] for part in source.expression.moments(everyone))
        scale = np.sqrt(variance) * source.factor[genes]
        scalings = [] if scaling is None else [(scaling[0][genes], scaling[1][genes])]
        scalings.append((mean * source.factor[genes] + source.offset[genes], np.where(scale > 0, scale, 1)))
        own = None if loadings is None else loadings[genes]
        yield source, find_map(genes, source.read(rows, genes), positions, fitted.n_dims, scalings, own)


def _on_one_scale(adata: AnnData, readings: list[_Values]) -> tuple[_Values, list[_Values]]:
    """Return a reading of the query, and the fitted object's matrices whose values are like its."""
    sources, own = [], GeneNames(adata, None, use_raw=False)
    for layer, use_raw in [(None, False), (None, True), *((name, False) for name in adata.layers if name)]:
        with suppress(ValueError, TypeError):  # It is absent, or holds no numbers.
            expression = Expression(adata, layer, use_raw=use_raw)
            sources += _Values.readings(adata, expression, expression.genes.places_of(own))
    if not sources:
        raise ValueError("adata holds no gene expression, so there is nothing to learn a map from.")
    sources = [source for source in sources if not source.expression.is_counts] or sources
    levels = np.array([[_level(theirs, ours) for ours in sources] for theirs in readings])
    apart, theirs, ours = np.maximum(levels, 1 / levels), readings[0].expression, sources[0].expression
    for limit in (_QUIET_LEVEL, _MOST_LEVEL):
        for reading, own_levels, near in zip(readings, levels, apart <= limit, strict=True):
            if near.any() and limit > _QUIET_LEVEL:
                warn(
                    f"The cells of {theirs.name} hold {own_levels[near][0]:.2g} times the expression of any "
                    "fitted ones, which shifts their positions. Normalise them as adata was, with the same "
                    "`target_sum` and logarithm."
                )
            if near.any():
                return reading, [source for source, is_near in zip(sources, near, strict=True) if is_near]
    mend = "Normalise and log `query` as adata was, or name such values with `layer` or `use_raw`."
    if _kind(ours) == "scaled values" and len(sources) == 1:
        mend = (
            "adata has neither the means and deviations of its scaling in `var`, nor the values from before "
            "it in `raw` or a layer. Put one of these back."
        )
    raise ValueError(
        f"{theirs.name} ({_kind(theirs)}) is on another scale than {ours.name} ({_kind(ours)}). {mend}"
    )


def _level(theirs: _Values, ours: _Values) -> float:
    """Return by what factor the query's usual cell lies outside the fitted cells' totals; inf if unlike."""
    genes = np.flatnonzero((theirs.columns >= 0) & (ours.columns >= 0))
    if not len(genes) or theirs.expression.is_counts != ours.expression.is_counts:
        return np.inf
    values = theirs.probe(genes), ours.probe(genes)
    negative = [(own < -1e-3).mean() for own in values]
    if min(negative) == 0 and max(negative) > 0.25:
        return np.inf
    # Normalised cells have like totals before the logarithm, whatever their depth.
    is_logged = not negative[1] and values[1].max() < 50 and not ours.expression.is_counts
    new, known = ((np.expm1(own.clip(max=50)) if is_logged else np.abs(own)).sum(axis=1) for own in values)
    usual = np.median(new) + 1e-12
    return float(usual / (usual.clip(*np.quantile(known, [0.01, 0.99])) + 1e-12))


def _kind(expression: Expression) -> str:
    if expression.is_counts:
        return "raw counts"
    if expression.is_scaled(np.arange(expression.n_genes)):
        return "scaled values"
    return "logged values" if expression.is_logged else "values that are not logged"


def _stored_scaling(data: AnnData) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the means and deviations that ``sc.pp.scale`` left in `var`."""
    mean, scale = var_column(data, "mean"), var_column(data, "std")
    if mean is None or scale is None:
        return None
    return np.nan_to_num(mean.to_numpy(float)), np.where(scale.to_numpy(float) > 0, scale.to_numpy(float), 1)
