"""The surroundings of a run: ranks, threads, PETSc's start, caches and signs of progress."""
