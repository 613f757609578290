"""From a case to a body, a forward model, priors and the stages that fit them."""
