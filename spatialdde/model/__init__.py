"""Equations: parsing, delays, derivatives, code generation and the built-in models."""
