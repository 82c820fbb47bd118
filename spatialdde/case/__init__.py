"""Cases: the schema, loading and overrides."""
