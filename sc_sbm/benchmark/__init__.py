"""A rebuild of the mixtures benchmark: pairs whose bridge is known, and scores against it."""

from sc_sbm.benchmark._dynamic import DynamicKL, dynamic_kl
from sc_sbm.benchmark._pair import MixturesPair
from sc_sbm.benchmark._uvp import conditional_uvp, target_uvp

__all__ = ["DynamicKL", "MixturesPair", "conditional_uvp", "dynamic_kl", "target_uvp"]
