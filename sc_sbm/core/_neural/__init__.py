"""HardSB-M: the neural potential and its training."""
