"""Many runs of one case, on any number of processes."""
