"""Running and resuming a case, and choosing what to save."""
