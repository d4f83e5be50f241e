"""The discrete problem: UFL forms, PETSc vectors, boundary conditions and ghost updates."""
