"""From a case and its frames to an estimate: the priors that it calls for, and the stages."""
