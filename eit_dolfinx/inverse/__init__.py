"""Given a model, priors and a misfit: Φ, its optimisers and the posterior. It reads no case."""
