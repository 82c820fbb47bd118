"""Calibrating numbers of a case to its observations."""
