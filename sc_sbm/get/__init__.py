"""Read results out of an AnnData."""

from sc_sbm.get._bridge import bridge
from sc_sbm.get._fates import fates

__all__ = ["bridge", "fates"]
