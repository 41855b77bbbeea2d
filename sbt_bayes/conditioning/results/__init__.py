"""The stored fit, and the status and history that follow from it."""
