"""Solves with the whole Jacobian of a step, in which all species and nodes are coupled."""
