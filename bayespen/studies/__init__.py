"""Simulation designs, replication, batches and power."""
