"""What `tl`, `pl` and `metrics` compute from a model. Nothing here writes to an AnnData."""
