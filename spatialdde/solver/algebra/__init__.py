"""Solving the nonlinear and the linear equations of one implicit step."""
