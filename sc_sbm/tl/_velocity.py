"""Each cell's velocity."""

from __future__ import annotations

from anndata import AnnData

from sc_sbm._anndata import keys
from sc_sbm._anndata.writing import check_writable, write_results
from sc_sbm._model.storage import load_model
from sc_sbm._model.velocities import velocities
from sc_sbm._numerics.runtime import public_call


@public_call
def velocity(adata: AnnData, basis: str | None = None, *, key: str = "bridge") -> None:
    """Give every cell in the bridge its drift, per unit of time, at its own time.

    scVelo draws it with ``scv.pl.velocity_embedding_stream(adata, basis="umap", vkey="bridge_velocity")``.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    basis
        A 2-D basis to carry the velocity onto, by a linear fit among each cell's neighbours. Default: UMAP,
        if there is one.
    key
        The name of the fit.

    Returns
    -------
    Nothing. For the embedding ``X_pca`` and the basis ``X_umap`` these are written, NaN outside the bridge:

    ``obsm["bridge_velocity_pca"]``
        The velocity in the fitted embedding.
    ``obsm["bridge_velocity_umap"]``
        The velocity on the basis.
    """
    model = load_model(adata, key)
    check_writable(adata)
    write_results(
        adata, key, obsm={keys.velocity(key, name): v for name, v in velocities(model, basis).items()}
    )
