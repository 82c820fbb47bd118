"""The problems of scripts/benchmark.py, solved by hand with other libraries."""
