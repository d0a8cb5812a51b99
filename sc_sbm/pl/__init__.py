"""Plots. They only read `adata`, and use the colours that scanpy gives the same column."""

from sc_sbm.pl._convergence import convergence
from sc_sbm.pl._holdout import holdout
from sc_sbm.pl._prediction import prediction
from sc_sbm.pl._trajectories import trajectories

__all__ = ["convergence", "holdout", "prediction", "trajectories"]
