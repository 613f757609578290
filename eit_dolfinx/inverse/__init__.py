"""Priors, the objective, its optimisers and the posterior."""
