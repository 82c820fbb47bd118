"""From the tables of a case to its system of equations, with every name resolved."""
