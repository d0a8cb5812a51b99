"""Clusters, neighbours, distances and transport, on arrays."""
