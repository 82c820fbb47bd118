"""Reproduction numbers, by the next-generation method."""
