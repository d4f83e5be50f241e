"""The solver of pixel grids, behind the calls that take NumPy arrays."""
