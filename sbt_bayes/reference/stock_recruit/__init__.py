"""Stock-recruit curves: their likelihood, their fits and their diagnostics."""
