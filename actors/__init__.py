"""Cluster heads as asyncio actors, and the protocols that they run."""
