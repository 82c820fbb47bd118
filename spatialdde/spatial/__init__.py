"""Linear operators on the fields of a mesh: differences, totals, point values and kernels in space."""
