"""What a case says about space: derivatives, kernels, and values by region."""
