"""The PCA that the data sets come with."""

from __future__ import annotations

import numpy as np
from anndata import AnnData


def add_pca(adata: AnnData, expression: np.ndarray, n_pcs: int) -> None:
    """Write an exact PCA of the genes into the slots that scanpy uses."""
    adata.obsm["X_pca"], adata.varm["PCs"], adata.uns["pca"] = exact_pca(expression, n_pcs)


def exact_pca(values: np.ndarray, n_pcs: int) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Give the scores, loadings and variances of at most `n_pcs` components, free of randomness."""
    from sklearn.decomposition import PCA  # slow to import, and not every loader needs it

    pca = PCA(min(n_pcs, *values.shape), svd_solver="full")
    scores = pca.fit_transform(values.astype(np.float64)).astype(np.float32)
    variances = {"variance": pca.explained_variance_, "variance_ratio": pca.explained_variance_ratio_}
    return scores, pca.components_.T.copy(), variances
