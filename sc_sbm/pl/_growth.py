"""Growth on a basis."""

from __future__ import annotations

import numpy as np
from anndata import AnnData
from matplotlib.colors import LogNorm

from sc_sbm._anndata import keys
from sc_sbm._anndata.cells import read_numbers
from sc_sbm.pl._canvas import Drawn, Panels, canvas
from sc_sbm.pl._coloring import ramp
from sc_sbm.pl._scatter import Cells, stored_layout

# The middle is not grey or white, which would pass for a cell without a rate.
_COLORS = ("#313695", "#74add1", "#f5e6a8", "#f46d43", "#a50026")
_LOG_RANGE = (0.02, 30)


def growth(
    adata: AnnData,
    basis: str | None = None,
    *,
    ax: Panels = None,
    show: bool | None = None,
    key: str = "bridge",
) -> Drawn:
    """Colour the cells by the growth that the fit used or learned: red multiplies and blue dwindles.

    The scale is logarithmic about 1, and leaves out the most extreme 1% of the cells. Cells that start no
    interval have no rate, and are grey.

    Parameters
    ----------
    adata
        An object with a bridge fitted with `growth_key` or `growth_penalty`.
    basis
        A key of `obsm`, such as ``"umap"`` or ``"pca"``. Default: UMAP if there is one, else the fitted
        embedding.
    ax
        The Axes to draw on. Default: a new figure.
    show
        Show the figure. Default: only if `ax` is not given.
    key
        The name of the fit.

    Returns
    -------
    The Axes, unless the figure is shown.
    """
    cells = Cells.sample(stored_layout(adata, basis, key))
    if keys.growth(key) not in list(adata.obs.columns):
        raise KeyError(
            f"adata.obs has no {keys.growth(key)!r}. Run sc_sbm.tl.fit_bridge with `growth_key` or "
            "`growth_penalty` first."
        )
    rates = np.maximum(read_numbers(adata, keys.growth(key))[cells.rows], np.exp(-_LOG_RANGE[1]))
    logs = np.abs(np.log(rates))
    living = logs[logs < _LOG_RANGE[1] - 1]
    reach = max(np.quantile(living, 0.99) if len(living) else 1.0, _LOG_RANGE[0])
    ticks = np.exp(reach * np.linspace(-1, 1, 5))
    with canvas(ax) as page:
        (panel,) = page.axes
        scale = ramp(_COLORS, LogNorm(ticks[0], ticks[-1]))
        cells.draw_values(panel, rates, scale, rank=np.zeros(len(rates)))
        cells.frame(panel, "Growth")
        bar = page.colorbar(scale, "Fold change per unit of time")
        bar.set_ticks(ticks.tolist(), labels=[f"{tick:.3g}" for tick in ticks])
        bar.minorticks_off()
    return page.finish(show)
