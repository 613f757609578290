"""What every layer may use: errors, findings, files, linear algebra, MPI and threads."""
