"""The one likelihood: the kernels' tables for a model, and the probabilities and posterior states that they give."""
