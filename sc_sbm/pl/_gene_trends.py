"""Expression over time, along each fate."""

from __future__ import annotations

from typing import Any

from anndata import AnnData
from matplotlib.lines import Line2D

from sc_sbm import _checks
from sc_sbm._anndata.genes import Expression
from sc_sbm._checks import Seed
from sc_sbm._genes.trends import trend_table
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm.pl._canvas import Drawn, Panels, canvas, label_axes
from sc_sbm.pl._clock import mark_times
from sc_sbm.pl._palette import colors_of, fate_colors

_N_TIMES = 33


@public_call
def gene_trends(
    adata: AnnData,
    genes: Any,
    fate: Any = None,
    *,
    group: Any = None,
    layer: str | None = None,
    use_raw: bool = False,
    gene_symbols: str | None = None,
    ax: Panels = None,
    show: bool | None = None,
    key: str = "bridge",
    rng: Seed = 0,
    condition_key: str | None = None,
) -> Drawn:
    """Draw the result of :func:`sc_sbm.tl.gene_trends`, with a panel a gene and a line a fate.

    Run :func:`sc_sbm.tl.fate_probabilities` first. The band holds the middle 80% of single cells:
    it is a spread, and no confidence interval. Ticks mark the observed time points.

    Parameters
    ----------
    adata
        An object with a fitted bridge and fates.
    genes
        One gene or several.
    fate
        One fate or several. Default: all that the cells reach.
    group
        For a fit with `group_key`, the group to ask about. Default: all, weighed by their source cells.
    layer
        The expression to follow. Default: `X`.
    use_raw
        Take ``adata.raw`` in place of a layer.
    gene_symbols
        A column of `var` that holds the names to look up and show. Default: `var_names`.
    ax
        One Axes for each panel. Default: a new figure.
    show
        Show the figure. Default: only if `ax` is not given.
    key
        The name of the fit.
    rng
        Seed or generator.
    condition_key
        The fit's `group_key`, or a column that sorts its groups into conditions. There is then a line a
        condition, and a panel a gene and fate.

    Returns
    -------
    The Axes, or an array of them for several panels, unless the figure is shown.
    """
    model = load_model(adata, key).only(group)
    expression = Expression(adata, layer, use_raw=use_raw, gene_symbols=gene_symbols)
    table = trend_table(model, key, expression, genes, fate, _N_TIMES, _checks.generator(rng), condition_key)
    line, panels = ("fate", ["gene"]) if condition_key is None else ("condition", ["gene", "fate"])
    names, times = table[line].unique().tolist(), model.study.times
    colors = (
        fate_colors(adata, key, names) if condition_key is None else colors_of(adata, condition_key, names)
    )
    parts, alpha = table.groupby(panels, sort=False), min(0.2, 0.6 / len(names))
    with canvas(ax, len(parts), (4.4, 3.4) if len(parts) == 1 else (3.2, 2.7)) as page:
        for panel, (title, trends) in zip(page.axes, parts, strict=True):
            for name, color in zip(names, colors, strict=True):
                own = trends[trends[line] == name]
                panel.fill_between(own["time"], own["lower"], own["upper"], color=color, alpha=alpha, lw=0)
                panel.plot(own["time"], own["mean"], color=color, linewidth=2)
            mark_times(panel.xaxis, times, model.snapshots, model.snapshots, 30)
            panel.margins(x=0)
            y_label = "Expression" if layer is None else f"Expression ({layer})"
            label_axes(panel, times.key, y_label, ", bound for ".join(map(str, title)))
            panel.title.set_fontstyle("italic")
        page.legend([Line2D([], [], color=color, linewidth=2) for color in colors], names, line.capitalize())
    return page.finish(show)
