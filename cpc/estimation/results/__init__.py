"""A fit: what is derived from the estimates, and how it is stored."""
