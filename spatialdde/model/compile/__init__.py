"""From expressions to machine code, by Numba, with a cache on disk."""
