"""The Schrödinger bridge solver, on arrays; it knows nothing of AnnData."""

from sc_sbm.core._bridge import Bridge
from sc_sbm.core._chain import Chain
from sc_sbm.core._diagnostics import ConvergenceWarning, Diagnostics
from sc_sbm.core._fit import fit
from sc_sbm.core._neural.bridge import HardBridge
from sc_sbm.core._neural.fit import fit_hard
from sc_sbm.core._priors import PriorBridge, fit_with_prior

__all__ = [
    "Bridge",
    "Chain",
    "ConvergenceWarning",
    "Diagnostics",
    "HardBridge",
    "PriorBridge",
    "fit",
    "fit_hard",
    "fit_with_prior",
]
