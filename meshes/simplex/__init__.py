"""The geometry of triangles and tetrahedra, straight or curved, on plain arrays."""
