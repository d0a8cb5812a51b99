"""LightSB-M: the Gaussian-mixture potential and its training."""
