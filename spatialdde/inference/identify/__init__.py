"""Identifying the weights of a delay kernel from observations."""
