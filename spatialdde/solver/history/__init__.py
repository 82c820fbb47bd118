"""The store of the past, and the reading of delayed terms from it."""
