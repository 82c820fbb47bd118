"""Putting data from polygons, rasters and points on the nodes of a mesh."""
