"""Life cycles by age or stage, which integrated models and projections both read."""
