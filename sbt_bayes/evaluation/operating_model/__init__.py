"""The operating model's future: where a replicate starts, and the true stock under a scenario."""
