"""Bifurcation diagrams: steady states along one parameter, and the cycles beside them."""
