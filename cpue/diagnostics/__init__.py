"""How well a model fits, and what each of its terms does to the index."""
