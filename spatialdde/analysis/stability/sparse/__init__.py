"""The roots about any state, from the sparse matrices of the mesh."""
