"""Whether to trust a fit: the checks that `metrics.diagnose` and the report run."""
