"""Scores for a fitted bridge."""

from sc_sbm.metrics._clones import clones
from sc_sbm.metrics._diagnose import diagnose
from sc_sbm.metrics._energy_distance import energy_distance
from sc_sbm.metrics._holdout import holdout

__all__ = ["clones", "diagnose", "energy_distance", "holdout"]
