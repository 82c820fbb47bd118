"""Rates and delays that repeat with a period: the solution that repeats with them, and its Floquet multipliers."""
