"""The Schrödinger bridge solver, on arrays; it knows nothing of AnnData."""

from sc_sbm.core._bridge import Bridge
from sc_sbm.core._chain import Chain
from sc_sbm.core._diagnostics import ConvergenceWarning, Diagnostics
from sc_sbm.core._fit import fit

__all__ = ["Bridge", "Chain", "ConvergenceWarning", "Diagnostics", "fit"]
