"""How much of a solution is the mesh's or the step's."""
