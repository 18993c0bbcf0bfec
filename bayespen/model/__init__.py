"""What is assumed. A model has one kind each of hazard, inheritance, dependence and selection."""
