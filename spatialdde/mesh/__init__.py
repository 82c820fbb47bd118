"""The mesh: its checks and repairs, and reading and writing it."""
