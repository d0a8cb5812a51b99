"""Balancing one plan again for many slightly different weights.

Sinkhorn's sweeps mend the balance between near columns, for all weights at once. What they move too slowly,
mass between distant clusters, is left to Newton's method on a few neighbourhoods of columns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sc_sbm._numerics.balance import balance
from sc_sbm._numerics.clusters import membership

# Far enough down that mass still finds the nearest cluster, while products of two such terms stay normal.
_LOWEST_LOGIT = -300.0
_SWEEPS, _MOST_ROUNDS = 6, 4
# The share of the change in the columns that may stay in the wrong neighbourhood.
_TOLERANCE = 0.01


def deep_shares(logits: np.ndarray) -> np.ndarray:
    """Turn each row into shares, and keep those that only count once the weights have changed."""
    shares = np.exp(np.maximum(logits - logits.max(axis=1, keepdims=True), _LOWEST_LOGIT), dtype=np.float64)
    return shares / shares.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Plan:
    """Row i sends `mass[i] * shares[i]`. With a `power`, a row's mass follows the demand for it."""

    shares: np.ndarray
    mass: np.ndarray
    neighbourhoods: np.ndarray  # of the columns
    power: float = 0.0

    def rebalanced(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Multiply the mass of each row and column by factors, given for several plans along the first axis.

        Return what the rows send, which sums to 1, and the factors by which their shares lean to each column.
        """
        mass, wanted = self.mass * rows, (self.mass @ self.shares) * columns
        wanted /= wanted.sum(axis=1, keepdims=True)
        allowed = _TOLERANCE * np.abs(wanted - self.mass @ self.shares / self.mass.sum()).sum(axis=1)
        gather = membership(self.neighbourhoods, np.ones(len(self.neighbourhoods))).toarray().T
        leans = self._swept(columns, mass, wanted)
        for _ in range(_MOST_ROUNDS):
            misses = np.abs((leans * self._supply(mass, leans) - wanted) @ gather).sum(axis=1)
            if not len(pending := np.flatnonzero(misses > allowed)):
                break
            for index in pending:
                leans[index] *= self._correction(gather * leans[index, :, None], mass[index], wanted[index])
            leans[pending] = self._swept(leans[pending], mass[pending], wanted[pending])
        return self._sent(mass, leans @ self.shares.T), leans

    def _correction(self, leans: np.ndarray, mass: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Return the columns' factors that balance the neighbourhoods, given columns × neighbourhoods."""
        logits, demand = np.log(self.shares @ leans), np.bincount(self.neighbourhoods, wanted)
        penalty = 1 / self.power - 1 if self.power else np.inf
        biases = balance(logits, mass, demand, np.zeros(len(demand)), row_penalty=penalty).biases
        return np.exp(np.maximum(biases - biases.max(), _LOWEST_LOGIT))[self.neighbourhoods]

    def _supply(self, mass: np.ndarray, leans: np.ndarray) -> np.ndarray:
        """Return what each column receives for each unit of its lean."""
        totals = leans @ self.shares.T
        return (self._sent(mass, totals) / totals) @ self.shares

    def _swept(self, leans: np.ndarray, mass: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        for _ in range(_SWEEPS):
            leans = wanted / self._supply(mass, leans)
            leans = np.maximum(leans / leans.max(axis=1, keepdims=True), np.exp(_LOWEST_LOGIT))
        return leans

    def _sent(self, mass: np.ndarray, totals: np.ndarray) -> np.ndarray:
        sent = mass * totals**self.power if self.power else mass
        return sent / sent.sum(axis=1, keepdims=True)
