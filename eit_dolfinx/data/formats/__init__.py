"""Files: one module for each device or kind of file, and `registry`, which lists them."""
