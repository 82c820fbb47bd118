"""Expressions as a graph: parsing, evaluating and differentiating them."""
