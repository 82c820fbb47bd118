"""The speed at which a state is invaded."""
