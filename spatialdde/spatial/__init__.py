"""A mesh's elements, and linear operators on its fields: differences, totals, point values and kernels."""
