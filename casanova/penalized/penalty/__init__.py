"""What is penalized: the effects, the levels that may merge, the weights, and their sum."""
