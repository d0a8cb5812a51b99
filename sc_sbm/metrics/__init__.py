"""Scores for a fitted bridge."""

from sc_sbm.metrics._energy_distance import energy_distance

__all__ = ["energy_distance"]
