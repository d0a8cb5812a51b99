"""Plots. They only read `adata`, and use the colours that scanpy gives the same column."""

from sc_sbm.pl._animation import animation
from sc_sbm.pl._clones import clones
from sc_sbm.pl._compare_genes import compare_genes
from sc_sbm.pl._convergence import convergence
from sc_sbm.pl._driver_genes import driver_genes
from sc_sbm.pl._epsilon import epsilon
from sc_sbm.pl._fates import fates
from sc_sbm.pl._gene_trends import gene_trends
from sc_sbm.pl._growth import growth
from sc_sbm.pl._holdout import holdout
from sc_sbm.pl._intervals import compare_conditions, transition_intervals
from sc_sbm.pl._lineage import pull, push
from sc_sbm.pl._prediction import prediction
from sc_sbm.pl._report import report
from sc_sbm.pl._sankey import sankey
from sc_sbm.pl._stream import stream
from sc_sbm.pl._trajectories import trajectories
from sc_sbm.pl._transitions import transitions

__all__ = [
    "animation",
    "clones",
    "compare_conditions",
    "compare_genes",
    "convergence",
    "driver_genes",
    "epsilon",
    "fates",
    "gene_trends",
    "growth",
    "holdout",
    "prediction",
    "pull",
    "push",
    "report",
    "sankey",
    "stream",
    "trajectories",
    "transition_intervals",
    "transitions",
]
