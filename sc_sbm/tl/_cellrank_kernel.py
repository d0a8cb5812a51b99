"""CellRank's kernel, told in which embedding cells are neighbours. Importing this needs CellRank."""

from __future__ import annotations

from typing import Any

from cellrank import kernels


class RealTimeKernel(kernels.RealTimeKernel):
    """Joins the cells of one day in ``X_pca``; left to itself, scanpy takes `X` where there are few genes."""

    def compute_transition_matrix(self, *args: Any, **options: Any) -> Any:
        """Compute the transition matrix, as CellRank does."""
        if len(args) < 4:
            options["conn_kwargs"] = {"use_rep": "X_pca", **(options.get("conn_kwargs") or {})}
        return super().compute_transition_matrix(*args, **options)
