"""What is assumed: terms, baselines, dependence, ascertainment and priors."""
