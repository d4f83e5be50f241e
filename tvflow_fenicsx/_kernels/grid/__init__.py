"""The kernels of pixel grids. They need no index tables, and one compilation serves every shape."""
