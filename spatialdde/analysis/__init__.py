"""Analysis: convergence, stability, reproduction numbers, sensitivities and reduced models."""
