"""What a model is made of: formulas, the specification's equations, and their variables."""
