"""Learning from data, and from many runs."""
