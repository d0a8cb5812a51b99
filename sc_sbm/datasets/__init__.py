"""Time courses that are ready to fit: published ones, and simulated ones whose answers are known."""

from sc_sbm.datasets._branching import branching
from sc_sbm.datasets._packer import packer
from sc_sbm.datasets._published import bargaje, cook, embryoid_body, guo, larry, msci, weinreb
from sc_sbm.datasets._treatment import treatment

__all__ = [
    "bargaje",
    "branching",
    "cook",
    "embryoid_body",
    "guo",
    "larry",
    "msci",
    "packer",
    "treatment",
    "weinreb",
]
