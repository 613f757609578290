"""The steps from a case and its data to a result: set-up, checks, stages, summary."""
