"""The solver: operators, linear and nonlinear solves, time schemes and the history store."""
