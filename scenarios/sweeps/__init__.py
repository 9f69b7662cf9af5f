"""Grids of scenarios, run on many cores and kept on disk."""
