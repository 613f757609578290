"""The forward model as users hold it: `Model` and its solutions."""
