"""Watching a run for answers that cannot be trusted."""
