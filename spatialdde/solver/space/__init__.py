"""The equations discretised in space, and their linearisation."""
