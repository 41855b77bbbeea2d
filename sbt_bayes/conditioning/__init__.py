"""Conditioning the operating model: priors, likelihoods, mode, sampler, grid, diagnostics."""
