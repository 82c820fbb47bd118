"""Derivatives of a run by parameters that move a jump, which the sensitivity equations miss."""
