"""The compiled steps of the population, each with its hand-written adjoint."""
