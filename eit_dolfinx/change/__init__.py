"""Changes against a baseline: the model of a body that moves, and what a frame says of it."""
