"""The Runge-Kutta schemes, for problems without a mesh."""
