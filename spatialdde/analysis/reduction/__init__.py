"""Simpler cases that approximate a case: without space, or without delays."""
