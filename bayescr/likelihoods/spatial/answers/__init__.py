"""What follows from a spatial model: numbers, maps, checks and simulations."""
