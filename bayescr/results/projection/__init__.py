"""Project a population from a fit and a life cycle."""
