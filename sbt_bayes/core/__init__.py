"""What every layer shares: errors, settings, progress, compiled kernels and the executor."""
