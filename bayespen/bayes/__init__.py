"""The PyMC graph and its Ops, sampling, and leave-one-family-out cross-validation."""
