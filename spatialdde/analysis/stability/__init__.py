"""Whether an equilibrium is stable, and for which parameters."""
