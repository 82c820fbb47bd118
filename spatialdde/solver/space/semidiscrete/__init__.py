"""The equations discretised in space alone, as one graph, for analysis about any state."""
