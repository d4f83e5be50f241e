"""Compiled loops. They see only arrays, and know nothing of DOLFINx, PETSc or MPI."""
