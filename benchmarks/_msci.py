"""The paper's two MSCI set-ups, and how a method is scored on them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from anndata import AnnData
from sklearn.cluster import KMeans

from sc_sbm.metrics import energy_distance

SET_UPS = ((2, 3, 4), (3, 4, 7))  # first, held-out and last day


@dataclass
class SetUp:
    adata: AnnData
    days: tuple[int, int, int]

    @property
    def name(self) -> str:
        return f"{self.days[0]}→{self.days[2]}"

    @property
    def share(self) -> float:
        """How far through the bridge the held-out day lies."""
        return (self.days[1] - self.days[0]) / (self.days[2] - self.days[0])

    @cached_property
    def cells(self) -> list[np.ndarray]:
        return [self.adata.obsm["X_pca"][self.adata.obs["day"].to_numpy() == day] for day in self.days]

    @cached_property
    def _clusters(self) -> KMeans:
        return KMeans(20, n_init=3, random_state=0).fit(self.cells[2])

    def held_out(self, predicted: np.ndarray) -> float:
        return energy_distance(predicted, self.cells[1], halved=True)

    def last_day(self, predicted: np.ndarray) -> tuple[float, float]:
        """Return the halved energy distance, and the total variation between the shares of 20 clusters."""
        labels = self._clusters.predict(predicted.astype(np.float32)), self._clusters.labels_
        ours, observed = (np.bincount(side, minlength=20) / len(side) for side in labels)
        return energy_distance(predicted, self.cells[2], halved=True), float(
            np.abs(ours - observed).sum() / 2
        )
