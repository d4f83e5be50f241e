"""From the arguments of the public calls to data terms, on arrays and on meshes."""
