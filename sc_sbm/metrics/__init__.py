"""Scores for a fitted bridge."""

from sc_sbm.metrics._clones import clones
from sc_sbm.metrics._energy_distance import energy_distance
from sc_sbm.metrics._holdout import holdout

__all__ = ["clones", "energy_distance", "holdout"]
