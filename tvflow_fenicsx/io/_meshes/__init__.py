"""What turns the content of a mesh file into DOLFINx objects, and back."""
