"""Time courses that are ready to fit: five published ones, and a simulated one whose answers are known."""

from sc_sbm.datasets._branching import branching
from sc_sbm.datasets._published import bargaje, cook, guo, msci, weinreb

__all__ = ["bargaje", "branching", "cook", "guo", "msci", "weinreb"]
