"""Functions that autograd can differentiate, made usable inside JAX and PyTorch."""
