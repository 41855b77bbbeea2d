"""Parameters, priors and presets, and the population as PyTensor tensors."""
