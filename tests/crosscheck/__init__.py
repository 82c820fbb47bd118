"""The cross-check: random models, on which all ways of getting an answer must agree.

draw       makes a case from a seed
variants   poses the same problem in another way
reference  solves a case with SciPy alone
checks     compares
budget     limits the time that a model takes
shrink     cuts a case down while it still disagrees

Only the public names of spatialdde are used, so it also runs on an earlier release.
"""
