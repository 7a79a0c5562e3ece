"""Models that are made of other models, and so of several sets of data."""
