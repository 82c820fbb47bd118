"""Results: in memory, and as a run folder."""
