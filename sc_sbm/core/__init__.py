"""The Schrödinger bridge solver, on arrays; it knows nothing of AnnData."""

from sc_sbm.core._bridge import Bridge
from sc_sbm.core._chain import Chain
from sc_sbm.core._diagnostics import ConvergenceWarning, Diagnostics
from sc_sbm.core._fit import fit
from sc_sbm.core._hard_bridge import HardBridge
from sc_sbm.core._hard_fit import fit_hard

__all__ = ["Bridge", "Chain", "ConvergenceWarning", "Diagnostics", "HardBridge", "fit", "fit_hard"]
