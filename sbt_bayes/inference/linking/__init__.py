"""Turning a PyTensor graph into one flat function, which Numba compiles in seconds."""
