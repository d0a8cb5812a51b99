"""Fate probabilities on a basis."""

from __future__ import annotations

from typing import Any

import matplotlib as mpl
import numpy as np
from anndata import AnnData
from matplotlib.colors import Normalize
from scipy.special import entr

from sc_sbm._anndata.cells import as_list
from sc_sbm._anndata.embedding import dense, take_rows
from sc_sbm._flow.stored_fates import find_fates, read_fates
from sc_sbm.pl._canvas import Drawn, Panels, canvas
from sc_sbm.pl._coloring import ramp
from sc_sbm.pl._scatter import Cells, stored_layout


def fates(
    adata: AnnData,
    fate: Any = None,
    *,
    basis: str | None = None,
    entropy: bool = False,
    ax: Panels = None,
    show: bool | None = None,
    key: str = "bridge",
) -> Drawn:
    """Colour the cells by their probability of each fate, with a panel a fate and one scale for all.

    Run :func:`sc_sbm.tl.fate_probabilities` first. Cells outside the bridge are grey.

    Parameters
    ----------
    adata
        An object with fates.
    fate
        One fate or several. Default: all.
    basis
        A key of `obsm`, such as ``"umap"`` or ``"pca"``. Default: UMAP if there is one, else the fitted
        embedding.
    entropy
        Add a panel with the entropy of each cell's fates, which is 0 once it has committed. With ``fate=[]``
        it is the only one.
    ax
        One Axes for each panel. Default: a new figure.
    show
        Show the figure. Default: only if `ax` is not given.
    key
        The name of the fit.

    Returns
    -------
    The Axes, or an array of them for several panels, unless the figure is shown.
    """
    stored, names = read_fates(adata, key)
    only_entropy = entropy and fate is not None and not as_list(fate)
    columns = [] if only_entropy else find_fates(fate, names).tolist()
    n_panels = len(columns) + bool(entropy)
    cells = Cells.sample(stored_layout(adata, basis, key), n_panels)
    probabilities = dense(take_rows(stored, cells.rows))
    with canvas(ax, n_panels) as page:
        scale = ramp(mpl.colormaps["viridis"], Normalize(0, 1))
        for panel, column in zip(page.axes, columns, strict=False):
            cells.draw_values(panel, probabilities[:, column], scale)
            cells.frame(panel, names[column])
        if entropy:
            values, panel = entr(probabilities).sum(axis=1), page.axes[-1]
            spread = ramp(mpl.colormaps["magma"], Normalize(0, np.log(max(len(names), 2))))
            cells.draw_values(panel, values, spread)
            cells.frame(panel, "Fate entropy")
            page.colorbar(spread, "Entropy (nats)", [panel])
        if columns:
            panels = page.axes[: len(columns)]
            if entropy:  # Beside all rows, this bar would run into the entropy's.
                panels = [panel for panel in panels if panel.bbox.y0 == panels[0].bbox.y0]
            page.colorbar(scale, "Fate probability", panels)
    return page.finish(show)
