"""What estimators give back: penetrance, prediction, checks, plots, the report, saving and loading."""
