"""How coefficients differ between people."""
