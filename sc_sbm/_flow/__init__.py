"""Who descends from whom: the one read-out of a model, and its views."""
