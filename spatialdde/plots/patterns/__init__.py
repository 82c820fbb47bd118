"""The figures of steady states, their diagrams and fronts."""
