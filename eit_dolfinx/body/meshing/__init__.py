"""From gmsh or a file to a distributed DOLFINx mesh."""
