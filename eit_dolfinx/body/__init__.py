"""Bodies with their electrodes: one interface for a shape, and its kinds."""
