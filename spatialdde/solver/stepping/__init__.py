"""The time schemes and their step control."""
