"""Meshes: reading, checking, meshing regions and putting data on nodes."""
