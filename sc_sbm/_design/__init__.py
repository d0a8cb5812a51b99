"""The experiment: days, conditions, replicates, control and lineage."""
