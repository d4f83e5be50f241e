"""One file for each format of mesh, and what turns their content into DOLFINx objects."""
