"""The compiled time loop of the Runge-Kutta schemes."""
