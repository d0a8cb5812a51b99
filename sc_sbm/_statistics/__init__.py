"""Resampling, estimates, intervals and comparisons."""
