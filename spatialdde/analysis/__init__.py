"""Questions about a case that need no data."""
