"""Scores for a fitted bridge."""

from sc_sbm.metrics._energy_distance import energy_distance
from sc_sbm.metrics._holdout import holdout

__all__ = ["energy_distance", "holdout"]
