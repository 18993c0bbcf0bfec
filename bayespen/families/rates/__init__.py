"""Incidence and mortality rates: how they are held, and how registries' tables are read."""
