"""Simulate cells at any time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._anndata.cells import read_numbers
from sc_sbm._anndata.embedding import dense
from sc_sbm._anndata.genes import Expression
from sc_sbm._checks import Seed
from sc_sbm._design.lineage import Lineage
from sc_sbm._design.study import Study
from sc_sbm._genes.decoder import Decoder
from sc_sbm._model.basis import Basis
from sc_sbm._model.cell_map import Batch, CellMap
from sc_sbm._model.growth import learns_growth
from sc_sbm._model.model import Model
from sc_sbm._model.query import read_query
from sc_sbm._model.query_signs import warn_if_misplaced
from sc_sbm._model.simulation import Simulator
from sc_sbm._model.sources import bound_for, chosen_sources, default_sources
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call

_FEWER = "Lower `n_samples`, or name fewer `cells` or `genes`."


@public_call
def predict(
    adata: AnnData,
    time: Any,
    *,
    query: AnnData | None = None,
    cells: Any = None,
    n_samples: int = 1,
    genes: Any = None,
    layer: str | None = None,
    use_raw: bool = False,
    gene_symbols: str | None = None,
    variation: bool = True,
    basis: str | None = None,
    key: str = "bridge",
    rng: Seed = 0,
) -> AnnData:
    """Simulate cells at any time in the bridge.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    time
        Any time from the first to the last of the fit, as a label or a number.
    query
        Other cells in the same embedding, to be moved without a refit. Their times are read from the same
        column; without it they stand at the first time. A new donor's cells are dealt among the fitted ones.
    cells
        The source cells: names, row numbers or a mask, of `query` if it is given. Each starts at its own
        time. Default: the cells of the time point that starts the interval of `time`, or if a query has
        none, of its last time point before `time`. A `control`'s cells are dealt among its groups.
    n_samples
        Draws for each source cell.
    genes
        Genes whose expression to predict; ``adata.var_names`` for all. It is learned from the fitted cells
        that resemble each draw, and stays within each gene's observed range.
    layer
        The layer to learn that expression from. Default: `X`. Given alone, it predicts all genes.
    use_raw
        Take ``adata.raw`` in place of a layer.
    gene_symbols
        A column of `var` that holds the names to look up and return. Default: `var_names`.
    variation
        Give each draw the expression of a single cell, with the noise and the zeros of observed ones. False
        gives the mean expression at its position, which is smooth and so overstates any test between groups.
    basis
        A 2-D basis such as ``"umap"`` to place the cells on too, among their nearest observed neighbours.
    key
        The name of the fit.
    rng
        Seed or generator.

    Returns
    -------
    A new AnnData with one row a draw. Positions are in `obsm` under the fitted embedding's key. They and `X`
    are lazy if that embedding is. `obs` has ``source_cell``, ``source_time``, ``time`` and ``weight``, which
    is the number of cells that the draw stands for: 1 without growth. `X` holds the `genes`. The time is also
    in the fit's own time column, so the result can serve as a `query`.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.branching(1200)
    >>> sc_sbm.tl.fit_bridge(adata, "day", 2, 4)
    >>> sc_sbm.tl.predict(adata, 3.5, n_samples=2, genes=["EryDriver1"]).shape
    (400, 1)
    """
    model = load_model(adata, key)
    time, n_samples = model.time(time, "time"), _checks.count(n_samples, "n_samples")
    study = bound_for(
        model, model.study if query is None else read_query(model, query, prefer_fitted=True), time
    )
    if cells is None:
        rows = default_sources(model, study, time, is_query=query is not None)
    else:
        rows = chosen_sources(model, study, cells, time)
    if query is not None:
        warn_if_misplaced(model, study, rows)
    tasks, pairs = study.tasks(np.unique(study.times.values[rows]), rows)
    simulators = [Simulator.of(model, group, start, time) for group, start in pairs]

    n_dims, dtype = study.embedding.n_dims, study.embedding.dtype
    outputs: dict[str, tuple[int, type]] = {"positions": (n_dims, dtype), "weights": (1, np.float64)}
    decoder, var, place, what = None, None, None, f"{n_samples:,} draws for each of {len(rows):,} cells"
    if genes is not None or layer is not None or use_raw:
        expression = Expression(adata, layer, use_raw=use_raw, gene_symbols=gene_symbols)
        columns, var = _chosen_genes(expression, genes)
        if not study.embedding.lazy:
            _checks.fits_in_memory(4.0 * len(rows) * n_samples * len(columns), what, _FEWER)
        decoder = Decoder(model, expression, columns)
    if basis is not None and not (layout := Basis(model.study, basis)).is_fitted:
        basis = layout.layout.key
        outputs["basis"], place = (2, np.float64), layout.detached().place
    if decoder is not None and variation:
        outputs["chances"] = (1, np.float64)

    def draw(batch: Batch) -> list[np.ndarray]:
        x, own = np.repeat(batch.x, n_samples, axis=0), np.repeat(batch.extra, n_samples).astype(np.float64)
        kinds = np.repeat(batch.kinds, n_samples)
        paths, weights, _ = simulators[batch.task].run(
            x, kinds, pairs[batch.task][1], np.array([time]), batch.rng, own
        )
        drawn = [paths[:, 0], weights, *([] if place is None else [place(paths[:, 0])])]
        if "chances" in outputs:  # Drawn last, so that asking for genes moves no cell.
            drawn.append(batch.rng.random(len(x)))
        return [values.reshape(len(batch.x), n_samples, -1) for values in drawn]

    shapes = [((n_samples, width), kind) for width, kind in outputs.values()]
    cell_map = CellMap(draw, shapes, _checks.seed(rng), "Predicting", all_rows=False)
    cell_map.check_size(study.embedding, 4 * len(rows), what, _FEWER)
    growth = model.log_growth if query is None else _query_growth(model, study)
    kinds = Lineage.of(study.adata, model.params).kinds
    order = slice(None) if (np.diff(rows) > 0).all() else np.unique(rows, return_inverse=True)[1]
    results = {
        name: values[order].reshape(-1, values.shape[-1])
        for name, values in zip(outputs, cell_map.run(study.embedding, tasks, growth, kinds), strict=True)
    }

    sources = np.repeat(rows, n_samples)
    weights = 1.0 if model.log_growth is None else dense(results["weights"])[:, 0]
    obs = {"source_cell": study.names(sources), "source_time": study.times.values[sources]}
    if (named := model.labels_of_groups()) is not None:
        obs[named[0]] = pd.Categorical(named[1][study.groups[sources]], pd.unique(named[1]))
    if (sheet := study.sheet) is not None:
        codes = sheet.replicates.codes[sources]
        obs[sheet.replicates.key] = pd.Categorical.from_codes(codes, sheet.replicates.names)
    # Under the fit's own time column too, so that the result can be a `query` at its true time.
    obs |= {study.times.key: time, "time": time, "weight": weights}
    table = pd.DataFrame(obs, index=pd.RangeIndex(len(sources)).astype(str))
    obsm = {study.embedding.key: results["positions"]}
    if place is not None:
        obsm[str(basis)] = results["basis"]
    chances = results["chances"][:, 0] if "chances" in results else None
    matrix = decoder and decoder.decode(results["positions"], time, study.groups[sources], chances)
    return AnnData(X=matrix, obs=table, var=var, obsm=obsm)


def _chosen_genes(expression: Expression, genes: Any) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the columns of the genes to predict, and the result's `var`."""
    names = expression.genes
    columns = names.find(names.all if genes is None else genes)
    expression.warn_if_counts("the predicted values are not normalised either")
    names.warn_if_numbered()
    var = pd.DataFrame(index=names.distinct(columns))
    if names.symbols not in (None, "_index"):  # AnnData cannot write a column of that name.
        var[names.symbols] = names.all[columns]
    return columns, var


def _query_growth(model: Model, study: Study) -> np.ndarray | None:
    """Return the log growth of a query's cells; NaN leaves it to their nearest fitted neighbours."""
    if model.log_growth is None:
        return None
    growth_key = model.params.get("growth_key")
    if learns_growth(model.params) or growth_key not in list(study.adata.obs.columns):
        return np.full(len(study.groups), np.nan)
    rates = read_numbers(study.adata, str(growth_key))
    if (rates < 0).any() or np.isinf(rates).any():
        raise ValueError(f"The growth in the query's obs[{growth_key!r}] must be finite and not negative.")
    with np.errstate(divide="ignore"):
        return np.log(rates)
