"""Filling a map's polygons with triangles."""
