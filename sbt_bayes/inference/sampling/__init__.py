"""The parts of a NUTS run: one chain, its warm-up, and the call to nutpie."""
