"""Changing a user's files and zarr stores."""
