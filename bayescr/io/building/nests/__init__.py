"""From tables of nests, or of visits to them, to MARK's days of the season."""
