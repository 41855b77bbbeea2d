"""What procedures see: the real data, and the samples that are simulated after them."""
