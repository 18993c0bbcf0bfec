"""Deterministic estimators. None of them imports PyMC."""
