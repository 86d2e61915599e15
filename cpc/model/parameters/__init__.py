"""Parameters: their names, kinds, limits and transforms."""
