"""Tools: fit a bridge through a time course, and put questions to it."""

from sc_sbm.tl._cellrank import to_cellrank
from sc_sbm.tl._compare_conditions import compare_conditions, fate_shifts
from sc_sbm.tl._compare_genes import compare_genes
from sc_sbm.tl._coupling import coupling
from sc_sbm.tl._driver_genes import driver_genes
from sc_sbm.tl._fate_probabilities import fate_probabilities
from sc_sbm.tl._fate_stability import fate_stability
from sc_sbm.tl._fit_bridge import fit_bridge
from sc_sbm.tl._gene_trends import gene_trends
from sc_sbm.tl._lineage import pull, push
from sc_sbm.tl._perturb import perturb
from sc_sbm.tl._predict import predict
from sc_sbm.tl._project import project
from sc_sbm.tl._replicate_transitions import replicate_transitions
from sc_sbm.tl._score_growth import score_growth
from sc_sbm.tl._select_epsilon import select_epsilon
from sc_sbm.tl._sensitivity import sensitivity
from sc_sbm.tl._transition_intervals import transition_intervals
from sc_sbm.tl._transitions import transitions
from sc_sbm.tl._velocity import velocity
from sc_sbm.tl._write_back import write_back

__all__ = [
    "compare_conditions",
    "compare_genes",
    "coupling",
    "driver_genes",
    "fate_probabilities",
    "fate_shifts",
    "fate_stability",
    "fit_bridge",
    "gene_trends",
    "perturb",
    "predict",
    "project",
    "pull",
    "push",
    "replicate_transitions",
    "score_growth",
    "select_epsilon",
    "sensitivity",
    "to_cellrank",
    "transition_intervals",
    "transitions",
    "velocity",
    "write_back",
]
