"""Pairs of two-dimensional distributions, and a picture of a bridge between them."""

from sc_sbm.toy._pairs import checkerboard, eight_gaussians, moons, swiss_roll
from sc_sbm.toy._plot import plot_bridge

__all__ = ["checkerboard", "eight_gaussians", "moons", "plot_bridge", "swiss_roll"]
