"""What a person carries from one occasion to the next. Loyalty is that of Guadagni and Little (1983)."""
