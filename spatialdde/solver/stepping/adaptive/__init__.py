"""The adaptive scheme on a mesh: backward differentiation formulas of variable step and order."""
