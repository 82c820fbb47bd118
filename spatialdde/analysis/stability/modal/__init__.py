"""The roots about a uniform state, one mode of the Laplacian at a time."""
