"""From a geometry or a file to a distributed DOLFINx mesh, and the motion of that mesh."""
